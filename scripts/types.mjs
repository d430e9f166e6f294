// The declarations of all packages, from one run of the compiler.
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
import ts from 'typescript';
import { ROOT, SOURCE, entriesOf, readJson, writeFile } from './workspace.mjs';

/** The extension of the declarations, and of the modules that they stand for, by condition. */
const FORMATS = { import: ['.d.ts', '.js'], require: ['.d.cts', '.cjs'] };

/** Each source file's declarations, by its path. */
function compile(roots) {
  const { compilerOptions } = readJson(join(ROOT, 'tsconfig.base.json'));
  const { options } = ts.convertCompilerOptionsFromJson(compilerOptions, ROOT);
  const program = ts.createProgram(roots, {
    ...options,
    customConditions: [SOURCE],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    ...{ noEmit: false, declaration: true, emitDeclarationOnly: true },
    // `npm run typecheck` checks the bodies of functions, which is most of the work.
    noCheck: true,
  });
  const declarations = new Map();
  const { diagnostics } = program.emit(undefined, (_name, text, _bom, _onError, [source]) =>
    declarations.set(resolve(source.fileName), text),
  );
  if (diagnostics.length > 0) {
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  }
  return declarations;
}

/** Writes the types that each package's `exports` name, and those they import, under its `stage`. */
export function writeTypes(staged) {
  const sourcesOf = ({ folder, manifest }) =>
    entriesOf(manifest).map(({ conditions }) => join(folder, conditions[SOURCE]));
  const declarations = compile(staged.flatMap(sourcesOf));

  for (const { folder, manifest, stage } of staged) {
    const stem = (source) => relative(join(folder, 'src'), source).slice(0, -'.ts'.length);
    for (const [format, [typesExtension, extension]] of Object.entries(FORMATS)) {
      const specifier = (from, source) => {
        const path = relative(dirname(from), join(stage, 'dist/types', stem(source)));
        return `./${posix.normalize(path.replaceAll(sep, '/'))}${extension}`;
      };
      const reached = new Set(sourcesOf({ folder, manifest }));
      for (const source of reached) {
        const file = join(stage, 'dist/types', stem(source) + typesExtension);
        // Node's resolution needs the extension that the sources leave out.
        const text = declarations
          .get(source)
          .replace(/(?<=from |import\()['"](\.[^'"]*)['"]/g, (_all, path) => {
            const target = ['.ts', `${sep}index.ts`]
              .map((ending) => resolve(dirname(source), path) + ending)
              .find((each) => declarations.has(each));
            if (!target?.startsWith(folder + sep)) {
              throw new Error(`The types of ${source} need ${path}, outside its package.`);
            }
            reached.add(target);
            return `'${specifier(file, target)}'`;
          });
        writeFile(file, text);
      }
      for (const { conditions } of entriesOf(manifest)) {
        const file = join(stage, conditions[format].types);
        writeFile(file, `export * from '${specifier(file, join(folder, conditions[SOURCE]))}';\n`);
      }
    }
  }
}
