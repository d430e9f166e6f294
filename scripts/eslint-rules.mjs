// ESLint rules against ties that no import shows. `eslint.config.js` says where each applies.

const BACKENDS = new Set(['privgrad', 'cpu', 'wasm', 'webgl', 'webgpu', 'tensorflow']);
const REGISTRY_WRITERS = new Set([
  'registerKernel',
  'unregisterKernel',
  'copyRegisteredKernels',
  'registerGradient',
  'unregisterGradient',
]);
const OBJECT_WRITERS =
  /^(assign|set|defineProperty|defineProperties|deleteProperty|setPrototypeOf)$/;
const WRAPPERS = /^(TSAsExpression|TSSatisfiesExpression|TSNonNullExpression|ChainExpression)$/;

const isTfjs = (specifier) => specifier.startsWith('@tensorflow/');
const keyOf = ({ computed, property, key = property }) => (computed ? key.value : key.name);

function definitionOf(context, identifier) {
  for (let scope = context.sourceCode.getScope(identifier); scope; scope = scope.upper) {
    if (scope.set.has(identifier.name)) return scope.set.get(identifier.name).defs[0];
  }
}

/** The expression behind any casts and `const` aliases. */
function behind(context, node) {
  if (WRAPPERS.test(node.type)) return behind(context, node.expression);
  const { node: declarator, parent } =
    (node.type === 'Identifier' && definitionOf(context, node)) || {};
  return parent?.kind === 'const' && declarator.id.type === 'Identifier' && declarator.init
    ? behind(context, declarator.init)
    : node;
}

/** Whether an expression is something imported from TensorFlow.js, or a member of that. */
function isOfTfjs(context, expression) {
  const node = behind(context, expression);
  if (node.type === 'MemberExpression') return isOfTfjs(context, node.object);
  const definition = node.type === 'Identifier' && definitionOf(context, node);
  return definition?.type === 'ImportBinding' && isTfjs(definition.parent.source.value);
}

function isPrototype(context, expression) {
  const node = behind(context, expression);
  return node.type === 'CallExpression'
    ? node.callee.type === 'MemberExpression' && keyOf(node.callee) === 'getPrototypeOf'
    : node.type === 'MemberExpression' && /^(prototype|__proto__)$/.test(keyOf(node));
}

/** Listeners that call `report` wherever an export of TensorFlow.js with such a name is taken. */
const onExport = (context, matches, report) => ({
  MemberExpression(node) {
    if (matches(keyOf(node)) && isOfTfjs(context, node.object)) report(node);
  },
  ImportSpecifier(node) {
    if (matches(node.imported.name) && isTfjs(node.parent.source.value)) report(node);
  },
  'VariableDeclarator[init] > ObjectPattern > Property'(node) {
    if (matches(keyOf(node)) && isOfTfjs(context, node.parent.parent.init)) report(node);
  },
});

/** Listeners that call `report` on each string, or piece of a template, that matches. */
const onText = (pattern, report) => ({
  Literal: (node) => pattern.test(node.regex?.pattern ?? String(node.value)) && report(node),
  TemplateElement: (node) => pattern.test(node.value.raw) && report(node),
});

const rule = (message, listeners) => ({
  meta: { type: 'problem', schema: [] },
  create: (context) => listeners(context, (node) => context.report({ node, message })),
});

export const rules = {
  'no-tfjs-internals': rule(
    'The internals of TensorFlow.js are used only in a tfjs/ or patches/ folder, with a test of each.',
    (context, report) => ({
      ...onExport(context, (name) => name === 'engine', report),
      ImportDeclaration(node) {
        const isDeep = /^@tensorflow\/[^/]+\/dist\//.test(node.source.value);
        if (isDeep && node.importKind !== 'type') report(node);
      },
    }),
  ),

  'no-patched-objects': rule(
    'A prototype or a member of TensorFlow.js is changed only in a tfjs/ or patches/ folder.',
    (context, report) => {
      const isShared = (node) => isPrototype(context, node) || isOfTfjs(context, node);
      const checkTarget = (written) => {
        let target = written;
        while (WRAPPERS.test(target.type)) target = target.expression;
        if (target.type !== 'MemberExpression') return;
        if (isPrototype(context, target) || isShared(target.object)) report(target);
      };
      return {
        AssignmentExpression: (node) => checkTarget(node.left),
        'UnaryExpression[operator="delete"]': (node) => checkTarget(node.argument),
        'CallExpression[callee.object.name=/^(Object|Reflect)$/][arguments.length>0]'(node) {
          if (OBJECT_WRITERS.test(keyOf(node.callee)) && isShared(node.arguments[0])) report(node);
        },
      };
    },
  ),

  'no-registry-changes': rule(
    'Kernels and gradients are registered and unregistered only in a tfjs/ or patches/ folder.',
    (context, report) => onExport(context, (name) => REGISTRY_WRITERS.has(name), report),
  ),

  'no-backend-names': rule(
    "Ask the backend's declaration what it can do, and do not test for its name.",
    (context, report) => {
      const isName = (expression) => {
        const node = behind(context, expression);
        if (node.type === 'ArrayExpression') return node.elements.some((x) => x && isName(x));
        return node.type === 'Literal' && BACKENDS.has(node.value);
      };
      const isCurrentName = (expression) => {
        const node = behind(context, expression);
        const callee = node.type === 'CallExpression' ? node.callee : undefined;
        return (callee?.property ?? callee)?.name === 'getBackend';
      };
      const check = (node, ...sides) => {
        if (sides.some((side) => side && (isName(side) || isCurrentName(side)))) report(node);
      };
      return {
        'BinaryExpression[operator=/^[!=]==?$/]': (node) => check(node, node.left, node.right),
        'SwitchCase[test]': (node) => check(node, node.test, node.parent.discriminant),
        'CallExpression[callee.property.name=/^(includes|indexOf|startsWith|has|test)$/]': (node) =>
          check(node, node.callee.object, node.arguments[0]),
      };
    },
  ),

  'no-kernel-names': rule(
    "Call a fused kernel through core's table of operations, and not by its name.",
    (_context, report) =>
      onText(/^Privgrad([A-Z]|$)/, (node) => {
        // The prefix also keeps the classes in saved models apart from others'.
        if (node.parent.key?.name !== 'className') report(node);
      }),
  ),

  'no-unit-literal': rule(
    "Ledgers store and compare this text: take it from core's contracts/labels.ts.",
    (_context, report) => onText(/any one example/, report),
  ),
};
