import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { type Panel, type PanelRecord, createPanel, panelFromRecords } from '@privgrad/forecasting';
import { decompress } from 'fzstd';
import { parquetRead } from 'hyparquet';

const HOUR = 3_600_000;
/** January to June 2001. The span is fixed here, since a span read from the data would be public. */
const [FROM, TO] = [Date.UTC(2001, 0, 1), Date.UTC(2001, 5, 30, 23)];
const LEAST_FLIGHTS = 2000;

/** Reads lines of `id,value,value,…` with no header, from a file that may be gzipped. */
export function loadWidePanel(path: string): Panel {
  const bytes = readFileSync(path);
  const text = (path.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString();
  const lines = text.split(/\r?\n/).filter((line) => line.trim() !== '');
  return createPanel(
    lines.map((line) => {
      const [id, ...values] = line.split(',');
      return { id, values };
    }),
  );
}

async function readColumn<T>(file: ArrayBuffer, name: string): Promise<T[]> {
  const values: T[] = [];
  const chunks: { rowStart: number; columnData: ArrayLike<unknown> }[] = [];
  await parquetRead({
    file,
    columns: [name],
    compressors: { ZSTD: (input) => decompress(input) },
    onChunk: (chunk) => chunks.push(chunk),
  });
  for (const { columnData } of chunks.sort((a, b) => a.rowStart - b.rowStart)) {
    for (let i = 0; i < columnData.length; i++) values.push(columnData[i] as T);
  }
  return values;
}

/**
 * Hourly departures from each airport with over 2,000 flights in `vega-datasets`' flights-3m (U.S.
 * Bureau of Transportation Statistics). Which airports those are is taken to be public.
 */
export async function loadDepartures(): Promise<Panel> {
  const entry = createRequire(import.meta.url).resolve('vega-datasets');
  const path = join(dirname(entry), '..', 'data', 'flights-3m.parquet');
  const file = new Uint8Array(readFileSync(path)).buffer;
  const [dates, origins] = [
    await readColumn<Date>(file, 'date'),
    await readColumn<string>(file, 'origin'),
  ];

  const airports = new Map<string, Uint16Array>();
  origins.forEach((origin, i) => {
    if (!airports.has(origin)) airports.set(origin, new Uint16Array((TO - FROM) / HOUR + 1));
    const [counts, hour] = [airports.get(origin)!, Math.floor((dates[i].getTime() - FROM) / HOUR)];
    if (hour < counts.length) counts[hour]++;
  });
  const records = [...airports]
    .filter(([, counts]) => counts.reduce((a, b) => a + b) > LEAST_FLIGHTS)
    .flatMap(([id, counts]) =>
      Array.from(counts, (value, hour): PanelRecord => ({
        id,
        time: new Date(FROM + hour * HOUR),
        value,
      })),
    );
  return panelFromRecords(records);
}
