// An install from git keeps @privgrad/core and its siblings inside `privgrad`, where only privgrad
// finds them. Run in a project, this gives the project those names too, for its own imports and for
// plugins that take them as peers. Each is a few lines that re-export `privgrad/core` or its
// sibling, so there is still one copy. This file is shipped alone, and imports no other of ours.
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const INNER = 'node_modules/privgrad/dist/node_modules/@privgrad';
const VENDOR = 'vendor/privgrad-names';

const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));
const writeJson = (file, value) => writeFileSync(file, `${JSON.stringify(value, null, 2)}\n`);

/** Writes the package that stands for @privgrad/`short`. `subpaths` are those of privgrad. */
function writeAlias(short, subpaths) {
  const { name, version, license, exports: entries } = readJson(join(INNER, short, 'package.json'));
  const folder = join(VENDOR, short);
  mkdirSync(folder, { recursive: true });
  const exports = {};
  for (const path of Object.keys(entries)) {
    const subpath = short + path.slice(1);
    if (!(`./${subpath}` in subpaths)) continue;
    const stem = path.slice(2) || 'index';
    for (const extension of ['mjs', 'd.mts', 'd.ts']) {
      writeFileSync(join(folder, `${stem}.${extension}`), `export * from 'privgrad/${subpath}';\n`);
    }
    writeFileSync(join(folder, `${stem}.js`), `module.exports = require('privgrad/${subpath}');\n`);
    exports[path] = { import: `./${stem}.mjs`, require: `./${stem}.js` };
  }
  const manifest = { name, version, private: true, license, type: 'commonjs', exports };
  // pnpm copies the alias into its store, where it finds privgrad only as a peer.
  const peers = {
    peerDependencies: { privgrad: '*' },
    peerDependenciesMeta: { privgrad: { optional: true } },
  };
  writeJson(join(folder, 'package.json'), { ...manifest, ...peers });
  return name;
}

if (process.argv.length > 2 || !existsSync(INNER) || !existsSync('package.json')) {
  console.error(
    "Run this with no arguments in your project's folder, after installing privgrad from a git URL.\n" +
      `It writes ${VENDOR}, and adds the @privgrad packages to package.json.`,
  );
  process.exit(2);
}
const project = readJson('package.json');
const { exports: subpaths } = readJson('node_modules/privgrad/package.json');
const pnpm = existsSync('node_modules/.pnpm');
const field = project.devDependencies?.privgrad ? 'devDependencies' : 'dependencies';

rmSync(VENDOR, { recursive: true, force: true });
for (const short of readdirSync(INNER)) {
  project[field] = { ...project[field], [writeAlias(short, subpaths)]: `file:${VENDOR}/${short}` };
}
writeJson('package.json', project);
console.error(
  `Added the @privgrad packages to package.json. Now run "${pnpm ? 'pnpm' : 'npm'} install", and ` +
    `keep ${VENDOR} with your project.`,
);
