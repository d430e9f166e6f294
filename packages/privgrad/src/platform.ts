// What differs between Node and a browser. The field `imports` of package.json picks the file.
export { checkpointsAt, useDefaultBackend } from '#platform';
