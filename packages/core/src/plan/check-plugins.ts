import { IncompatiblePluginsError } from '../contracts/errors';
import type { Plugin, Slot } from '../contracts/plugin';

/** The plugin that fills a slot. */
export function holderOf(plugins: readonly Plugin[], slot: Slot): Plugin | undefined {
  return plugins.find(({ slots }) => slots?.includes(slot));
}

/** The error for two plugins that cannot be used together. */
export function clash(first: Plugin, second: Plugin, reason: string): IncompatiblePluginsError {
  return new IncompatiblePluginsError(
    `${first.name} cannot be combined with ${second.name}: ${reason}`,
  );
}

/** Refuses what can be refused from the plugins' declarations alone. */
export function checkPlugins(plugins: readonly Plugin[]): void {
  const isPlugin = (p: Plugin): boolean => typeof p === 'object' && typeof p?.name === 'string';
  if (!Array.isArray(plugins as unknown) || !plugins.every(isPlugin)) {
    throw new TypeError(
      'plugins must be an array of plugins. Call each factory, as in poisson(…).',
    );
  }
  plugins.forEach((plugin, i) => {
    plugins.forEach((other, k) => {
      if (i === k) return;
      const slot = plugin.slots?.find((wanted) => other.slots?.includes(wanted));
      if (slot) throw clash(plugin, other, `both fill the ${slot} slot. Keep one of them.`);
      if (plugin.name === other.name) throw clash(plugin, other, 'it is listed twice. Keep one.');
      const trait = other.traits?.find((name) => plugin.refuses?.[name] !== undefined);
      if (trait) throw clash(plugin, other, plugin.refuses![trait]);
    });
  });
  for (const slot of ['sampler', 'clip'] as const) {
    if (!holderOf(plugins, slot)) {
      throw new Error(`No plugin fills the ${slot} slot. Add one, or let fitPrivate choose.`);
    }
  }
}
