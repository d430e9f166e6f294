import { readdirSync } from 'node:fs';
import { useBestBackend } from 'privgrad';
import { type Recipe, parseFlags } from './recipe';

const names = readdirSync(new URL('recipes', import.meta.url))
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.slice(0, -'.ts'.length));
const [name, ...words] = process.argv.slice(2);

if (!names.includes(name)) {
  console.error(`Usage: npm run recipe -- NAME [--json]\nRecipes: ${names.join(', ')}`);
  process.exit(name === undefined || name === '--help' ? 0 : 2);
}

try {
  const flags = parseFlags(words);
  const json = flags.has('json');
  const { default: recipe } = (await import(`./recipes/${name}.ts`)) as { default: Recipe };
  const backend = await useBestBackend();
  console.error(`Recipe ${name}, on the ${backend} backend`);
  const started = performance.now();
  const { statement, ...result } = await recipe(flags);
  const seconds = Math.round(performance.now() - started) / 1000;
  for (const flag of flags.unused()) console.error(`This recipe does not use --${flag}.`);
  if (statement) console.log(`\n${statement}\n`);
  if (json) {
    const keepInfinity = (_key: string, value: unknown): unknown =>
      value === Infinity ? 'Infinity' : value;
    console.log(JSON.stringify({ recipe: name, backend, seconds, ...result }, keepInfinity));
  } else {
    for (const [key, value] of Object.entries({ ...result, seconds })) {
      if (key === 'accuracy') console.log(`accuracy: ${(100 * Number(value)).toFixed(2)}%`);
      else if (Array.isArray(value) && typeof value[0] === 'object') console.table(value);
      else console.log(`${key}:`, value);
    }
  }
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
