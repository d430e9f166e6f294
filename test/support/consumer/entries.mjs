// Loads each named entry point both ways, and prints what it exports and whether that is one copy.
import { createRequire } from 'node:module';

const result = {};
for (const specifier of process.argv.slice(2)) {
  const imported = await import(specifier);
  const required = createRequire(import.meta.url)(specifier);
  const names = Object.keys(imported);
  result[specifier] = {
    imported: names.sort(),
    required: Object.keys(required).sort(),
    shared: names.every((name) => imported[name] === required[name]),
  };
}
console.log(JSON.stringify(result));
