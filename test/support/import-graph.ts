import { readFileSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { SOURCE } from '../../scripts/workspace.mjs';

/** For each source under `folder`, those there that it imports: for types and lazily too. */
export function importGraph(folder) {
  const files = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name))
    .sort();
  // An import such as `#platform` leads to one file in Node and to another in a browser.
  const targetsOf = (specifier, file) =>
    ['node', 'browser'].flatMap((platform) => {
      const options = {
        moduleResolution: ts.ModuleResolutionKind.Bundler,
        customConditions: [SOURCE, platform],
      };
      const { resolvedModule } = ts.resolveModuleName(specifier, file, options, ts.sys);
      return resolvedModule ? resolve(resolvedModule.resolvedFileName) : [];
    });
  // `ts.preProcessFile` would be shorter, and misses `export * as name from`.
  const specifiersOf = (file) => {
    const found = [];
    const visit = (node) => {
      const isLazy = node.expression?.kind === ts.SyntaxKind.ImportKeyword && node.arguments;
      const specifier = isLazy
        ? node.arguments[0]
        : (node.moduleSpecifier ?? (ts.isImportTypeNode(node) && node.argument.literal));
      if (specifier && ts.isStringLiteralLike(specifier)) found.push(specifier.text);
      ts.forEachChild(node, visit);
    };
    visit(ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest));
    return found.filter((specifier) => /^(\.|#|@privgrad\/|privgrad\b)/.test(specifier));
  };
  return new Map(
    files.map((file) => {
      const targets = specifiersOf(file).flatMap((specifier) => targetsOf(specifier, file));
      return [file, [...new Set(targets)].filter((target) => files.includes(target))];
    }),
  );
}

/** Circles of a graph, each as a path that ends where it starts. There is one if it has any. */
export function circlesOf(graph) {
  const [circles, done] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file]);
    else if (!done.has(file)) {
      for (const next of graph.get(file)) visit(next, [...path, file]);
      done.add(file);
    }
  };
  for (const file of graph.keys()) visit(file, []);
  return circles;
}
