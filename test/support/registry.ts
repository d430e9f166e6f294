import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runServer } from 'verdaccio';

/**
 * An empty registry on loopback, which proxies nothing. `flags` point `npm publish` at it, and
 * `requests` lists what it has been asked.
 */
export async function startRegistry(folder) {
  const server = await runServer({
    self_path: join(folder, 'verdaccio.yaml'),
    storage: join(folder, 'storage'),
    uplinks: {},
    packages: { '**': { access: '$all', publish: '$all' } },
    max_body_size: '100mb',
    web: { enable: false },
    log: { type: 'stdout', level: 'fatal' },
  });
  const requests = [];
  server.prependListener('request', ({ method, url }) => requests.push(`${method} ${url}`));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${server.address().port}`;
  const url = `http://${host}/`;
  // npm will not publish without some token. The user's own settings, and tokens, are not read.
  const settings = join(folder, 'npmrc');
  writeFileSync(settings, `//${host}/:_authToken=none\n`);
  return {
    url,
    requests,
    flags: [`--userconfig=${settings}`, `--registry=${url}`, `--@privgrad:registry=${url}`],
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}
