export type * from './accountant';
export type * from './events';
