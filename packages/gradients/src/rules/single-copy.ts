// Each copy of this package has its own rules and its own running pass, so a model that is written
// against one copy and trained by another would silently lose its fast path.
import {
  type Copy,
  checkSingleCopies,
  recordCopy,
  secondCopyError,
} from '@privgrad/accounting/copies';
import { version } from '../../package.json';

const THIS_COPY = recordCopy('@privgrad/gradients', version, import.meta.url);

/** Shared by all copies: for each layer class that has a rule, the copy that was last given it. */
const RULE_OWNERS = Symbol.for('privgrad.ruleOwners');

function ruleOwners(): WeakMap<object, Copy> {
  return ((globalThis as { [RULE_OWNERS]?: WeakMap<object, Copy> })[RULE_OWNERS] ??= new WeakMap());
}

const warned = new WeakSet<object>();

/** Throws if the program has loaded a second copy of core, gradients or accounting. */
export function checkCopies(): void {
  checkSingleCopies();
}

/** Tells the other copies that this one has a rule for the class. */
export function recordRule(layerClass: object): void {
  ruleOwners().set(layerClass, THIS_COPY);
}

/**
 * For a class that has no rule in this copy: throws if another copy has one. This catches the copies
 * that `checkCopies` cannot tell apart, such as two of one version in a bundle.
 */
export function checkRuleElsewhere(layerClass: { readonly name: string }): void {
  const owner = ruleOwners().get(layerClass);
  if (!owner || warned.has(layerClass)) return;
  const rule = `The rule for ${layerClass.name} was registered`;
  if (owner.place !== THIS_COPY.place || owner.commonJs === THIS_COPY.commonJs) {
    throw secondCopyError([owner, THIS_COPY], `${rule} in one, and the other runs the model.`);
  }
  // An older Node loads one installed package twice, as ESM and as CommonJS. No install can mend
  // that, and the one-example loop gives the same result.
  warned.add(layerClass);
  console.warn(
    `privgrad: ${rule} in another copy of @privgrad/gradients, because this Node loads one for ` +
      '"import" and one for "require". The model trains without the rule, which is slower. Use ' +
      'only one of the two, or Node 20.19, 22.12 or later.',
  );
}
