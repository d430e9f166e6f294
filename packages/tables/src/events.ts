// A separate entry, because a ledger or a report needs this event even in a browser, while the rest
// of the package reads files.
export { thresholdedCountsDefinition } from './schema/event';
