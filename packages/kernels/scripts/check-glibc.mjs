// `node check-glibc.mjs FILE...` fails unless each Linux addon is fit for a release.
import { OLDEST_GLIBC, glibcProblem } from './glibc.mjs';

const files = process.argv.slice(2);
const problems = files.flatMap((file) => glibcProblem(file) ?? []);
if (files.length === 0) problems.push('Name the addons to check: node check-glibc.mjs FILE...');
if (problems.length > 0) {
  console.error(problems.join('\n'));
  process.exit(1);
}
for (const file of files) console.log(`${file} needs at most glibc ${OLDEST_GLIBC}.`);
