#!/usr/bin/env node
// The root's `privgrad` command, which an install from git replaces. In a clone, `npx privgrad`
// comes here and runs the build.
import { existsSync } from 'node:fs';

const built = new URL('../../packages/privgrad/dist/cli.js', import.meta.url);
if (existsSync(built)) await import(built);
else {
  const inClone = existsSync(new URL('../setup.mjs', import.meta.url));
  const reason = inClone
    ? 'privgrad is not built yet. Run `npm run setup` in its clone.'
    : await import('./unbuilt.cjs').catch((error) => error.message);
  console.error(reason);
  process.exit(1);
}
