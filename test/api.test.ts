import { join, relative } from 'node:path';
import { format } from 'prettier';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { forwardedBy } from '../scripts/api-surface.mjs';
import { ROOT, SOURCE, entriesOf, packages } from '../scripts/workspace.mjs';

/** Each entry point's name and source file. A build for browsers exports part of the same. */
const entries = packages().flatMap(({ folder, manifest }) =>
  entriesOf(manifest)
    .filter(({ specifier }, index, all) => specifier !== all[index - 1]?.specifier)
    .map(({ specifier, conditions }) => [specifier, join(folder, conditions[SOURCE])]),
);
const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.base.json'), ts.sys.readFile);
const options = ts.convertCompilerOptionsFromJson(
  { ...config.compilerOptions, customConditions: [SOURCE] },
  ROOT,
).options;
const program = ts.createProgram(
  entries.map(([, file]) => file),
  options,
);
const checker = program.getTypeChecker();

function exportsOf(module, prefix = '') {
  return checker.getExportsOfModule(module).flatMap((alias) => {
    const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
    if (symbol.flags & ts.SymbolFlags.ValueModule) return exportsOf(symbol, `${alias.name}.`);
    const [declaration] = symbol.declarations;
    const summary = ts
      .displayPartsToString(symbol.getDocumentationComment(checker))
      .split('\n\n')[0];
    const parameters =
      ts.isFunctionDeclaration(declaration) &&
      declaration.parameters.map((parameter) => {
        const optional = parameter.questionToken || parameter.initializer ? '?' : '';
        return `${ts.isIdentifier(parameter.name) ? parameter.name.text : 'options'}${optional}`;
      });
    return {
      name: `${prefix}${alias.name}${parameters ? `(${parameters.join(', ')})` : ''}`,
      isValue: Boolean(symbol.flags & ts.SymbolFlags.Value),
      file: relative(join(ROOT, 'docs'), declaration.getSourceFile().fileName),
      summary: summary.replace(/\{@link ([^}]+?) ?\}/g, '`$1`').replace(/\s+/g, ' '),
    };
  });
}

const forwardsOf = (file) => forwardedBy(program.getSourceFile(file));

const reference = entries
  .filter(([, file]) => !forwardsOf(file))
  .map(([name, file]) => [
    name,
    exportsOf(checker.getSymbolAtLocation(program.getSourceFile(file))),
  ])
  .sort(([a], [b]) => Number(a.startsWith('@')) - Number(b.startsWith('@')));

it('documents every export', () => {
  const bare = reference.flatMap(([entry, all]) =>
    all.filter(({ summary }) => !summary).map(({ name }) => `${entry}: ${name}`),
  );
  expect(bare).toEqual([]);
});

// A change to this page is a change to what programs may rely on.
it('gives the API reference in the docs', async () => {
  const sections = reference.map(([entry, all]) => {
    const sorted = all.toSorted((a, b) => a.name.localeCompare(b.name, 'en'));
    const link = ({ name, file }) => `[\`${name}\`](${file})`;
    const values = sorted
      .filter(({ isValue }) => isValue)
      .map((item) => `- ${link(item)}: ${item.summary}`);
    const types = sorted.filter(({ isValue }) => !isValue).map(link);
    return `## ${entry}\n\n${values.join('\n')}\n\n${types.length > 0 ? `Types: ${types.join(', ')}.\n` : ''}`;
  });
  const forwards = entries
    .filter(([, file]) => forwardsOf(file))
    .map(([name, file]) => `| \`${name}\` | \`${forwardsOf(file).join('`, `')}\` |`);
  const table = ['| Import | Gives all of |', '| - | - |', ...forwards].join('\n');
  sections.splice(1, 0, `## The other packages, through privgrad\n\n${table}\n`);
  const page = `# API reference\n\nEvery export, linked to its source, where each option is documented. The full signatures are in [\`api/\`](../api), one report for each package, and CI fails if the sources differ from them. \`npm run api:update\` writes the reports and this page.\n\n${sections.join('\n')}`;
  await expect(await format(page, { parser: 'markdown' })).toMatchFileSnapshot('../docs/api.md');
});
