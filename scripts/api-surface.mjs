// What programs can rely on in each package, as text that no file name or comment affects.
import { join, resolve, sep } from 'node:path';
import ts from 'typescript';
import { ROOT, SOURCE, entriesOf, readJson } from './workspace.mjs';

const { factory } = ts;
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
const byText = (a, b) => (a < b ? -1 : Number(a > b));
const libraryFiles = new Map();

function programOf(roots, textOf) {
  const { compilerOptions } = readJson(join(ROOT, 'tsconfig.base.json'));
  const options = {
    ...ts.convertCompilerOptionsFromJson(compilerOptions, ROOT).options,
    customConditions: [SOURCE],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    ...{ noEmit: false, declaration: true, emitDeclarationOnly: true, noCheck: true },
  };
  const host = ts.createCompilerHost(options, true);
  const read = host.getSourceFile;
  host.getSourceFile = (name, version) => {
    if (textOf?.has(name)) return ts.createSourceFile(name, textOf.get(name), version, true);
    if (!name.includes('/node_modules/')) return read(name, version);
    if (!libraryFiles.has(name)) libraryFiles.set(name, read(name, version));
    return libraryFiles.get(name);
  };
  return ts.createProgram(roots, options, host);
}

/** A program in which each source is replaced by its declarations, so inferred types are spelt out. */
function declarationsOf(roots) {
  const [program, texts] = [programOf(roots), new Map()];
  const { diagnostics } = program.emit(undefined, (_name, text, _bom, _onError, [source]) =>
    texts.set(source.fileName, text),
  );
  if (diagnostics.length > 0) {
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  }
  return programOf(roots, texts);
}

const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);
const isTopLevel = (node) => ts.isSourceFile(statementOf(node).parent ?? node);
const isPrivate = (node) =>
  !ts.isConstructorDeclaration(node) &&
  ts.isClassElement(node) &&
  (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private ||
    (node.name && ts.isPrivateIdentifier(node.name)));

/** The package that a file outside the workspace belongs to; none for the globals of the language. */
function libraryOf(file) {
  const name = file.match(/.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/)?.[1];
  if (name?.startsWith('@tensorflow/')) return 'tf';
  return name === 'typescript' ? undefined : name?.replace(/^@types\//, '');
}

const shortName = ({ name }) => name.replace('@privgrad/', '');

function reportOf(program, own, all) {
  const checker = program.getTypeChecker();
  const targetOf = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  /** This package's declarations that have been reached, exported or not, and their names here. */
  const reached = new Map();

  function nameOf(symbol) {
    const file = symbol.declarations[0].getSourceFile().fileName;
    const home = all.find(({ folder }) => resolve(file).startsWith(join(folder, 'src') + sep));
    if (home !== own) {
      const prefix = home ? shortName(home.manifest) : libraryOf(file);
      return prefix ? `${prefix.replace(/\W/g, '_')}.${symbol.name}` : symbol.name;
    }
    if (!reached.has(symbol)) {
      const twins = [...reached.keys()].filter(({ name }) => name === symbol.name).length;
      reached.set(symbol, twins > 0 ? `${symbol.name}$${twins + 1}` : symbol.name);
    }
    return reached.get(symbol);
  }

  /** What a name refers to, however it was imported. Parameters and members keep their names. */
  function referenceTo(name) {
    const found = checker.getSymbolAtLocation(name);
    const symbol = found && targetOf(found);
    const declaration = symbol?.declarations?.[0];
    if (declaration && isTopLevel(declaration)) return factory.createIdentifier(nameOf(symbol));
    if (ts.isIdentifier(name)) return name;
    const [left, right] = [name.left ?? name.expression, name.right ?? name.name];
    return factory.createIdentifier(`${referenceTo(left).text}.${right.text}`);
  }

  function print(declaration) {
    const source = declaration.getSourceFile();
    const textOf = (node) => printer.printNode(ts.EmitHint.Unspecified, node, source);
    const visit = (node) => {
      const { ExportKeyword, DeclareKeyword } = ts.SyntaxKind;
      if (node.kind === ExportKeyword || node.kind === DeclareKeyword) return undefined;
      if (isPrivate(node)) return undefined;
      if (ts.isStringLiteral(node)) return factory.createStringLiteral(node.text, true);
      // How a function takes its argument apart is no concern of its callers.
      if (ts.isObjectBindingPattern(node)) return factory.createIdentifier('options');
      if (ts.isImportTypeNode(node) && node.qualifier) {
        const make = node.isTypeOf ? factory.createTypeQueryNode : factory.createTypeReferenceNode;
        return make(referenceTo(node.qualifier), ts.visitNodes(node.typeArguments, visit));
      }
      if (ts.isImportTypeNode(node) && node.argument.literal.text.startsWith('.')) {
        throw new Error(
          `${source.fileName} uses a whole file as a type. Name its members instead.`,
        );
      }
      if (ts.isEntityName(node) || ts.isPropertyAccessExpression(node)) return referenceTo(node);
      const visited = ts.visitEachChild(node, visit, undefined);
      if (!ts.isUnionTypeNode(visited)) return visited;
      // The order of an inferred union follows the order in which the files were read.
      return factory.createUnionTypeNode(
        [...visited.types].sort((a, b) => byText(textOf(a), textOf(b))),
      );
    };
    return textOf(visit(statementOf(declaration)));
  }

  function isValue(alias) {
    for (
      let at = alias;
      at.flags & ts.SymbolFlags.Alias;
      at = checker.getImmediateAliasedSymbol(at)
    ) {
      if (at.declarations.some(ts.isTypeOnlyImportOrExportDeclaration)) return false;
    }
    return Boolean(targetOf(alias).flags & ts.SymbolFlags.Value);
  }

  function exportsOf(module, prefix = '') {
    const sorted = checker.getExportsOfModule(module).toSorted((a, b) => byText(a.name, b.name));
    return sorted.flatMap((alias) => {
      const [name, symbol] = [prefix + alias.name, targetOf(alias)];
      if (!symbol.declarations) throw new Error(`The export ${name} cannot be resolved.`);
      if (ts.isSourceFile(symbol.declarations[0])) return exportsOf(symbol, `${name}.`);
      const target = nameOf(symbol);
      return `${isValue(alias) ? 'value' : 'type'} ${name}${target === name ? '' : ` = ${target}`}`;
    });
  }

  const entries = entriesOf(own.manifest).map(({ specifier, conditions }, index, list) => {
    const source = program.getSourceFile(join(own.folder, conditions[SOURCE]));
    const forBrowsers = list[index - 1]?.specifier === specifier;
    const lines =
      forwardedBy(source)?.map((name) => `everything from ${name}`) ??
      exportsOf(checker.getSymbolAtLocation(source));
    return [`// Exports of ${specifier}${forBrowsers ? ', in a browser' : ''}`, ...lines].join(
      '\n',
    );
  });
  // Printing one declaration reaches others, which this loop then comes to.
  const declarations = [];
  for (const [symbol, name] of reached) {
    const texts = symbol.declarations.map(print);
    // Overloads are tried in order. The parts of an interface come in the order of their files.
    if (symbol.flags & ts.SymbolFlags.Interface) texts.sort(byText);
    declarations.push([name, texts.join('\n')]);
  }
  declarations.sort(([a], [b]) => byText(a, b));
  const heading = '// Declarations of those exports, and of the types that they reach';
  return `${[...entries, heading, ...declarations.map(([, text]) => text)].join('\n\n')}\n`;
}

/** The packages that an entry point passes on whole, if it does nothing else. */
export function forwardedBy({ statements }) {
  const isForward = (node) =>
    ts.isExportDeclaration(node) && !node.exportClause && node.moduleSpecifier.text[0] !== '.';
  if (statements.length === 0 || !statements.every(isForward)) return undefined;
  return statements.map(({ moduleSpecifier }) => moduleSpecifier.text);
}

/** The report of each of these packages, by its short name. */
export function apiReports(packages) {
  const program = declarationsOf(
    packages.flatMap(({ folder, manifest }) =>
      entriesOf(manifest).map(({ conditions }) => join(folder, conditions[SOURCE])),
    ),
  );
  return new Map(
    packages.map((own) => [shortName(own.manifest), reportOf(program, own, packages)]),
  );
}
