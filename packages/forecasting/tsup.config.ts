import { packageBuild } from '../../tsup.base';

// The Student-t quantile is built in. As a dependency, it would install 233 packages.
export default packageBuild({
  noExternal: [/^@stdlib\//],
  esbuildPlugins: [
    {
      // Its root finders log through `debug`, which needs Node's modules and would not load in a browser.
      name: 'no-debug',
      setup(build) {
        build.onResolve({ filter: /^debug$/ }, ({ path }) => ({ path, namespace: 'no-debug' }));
        build.onLoad({ filter: /^/, namespace: 'no-debug' }, () => ({
          contents: 'module.exports = () => () => {};',
        }));
      },
    },
  ],
});
