export { auditExperiment, type Experiment } from './experiment';
export type { EpsilonLowerBound } from './game';
export { membershipScore, type MembershipScore, type Population } from './membership';
export { auditPipeline, type AuditOptions, type PipelineAudit } from './pipeline';
