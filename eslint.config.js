import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { rules } from './scripts/eslint-rules.mjs';

const SOURCES = ['packages/*/src/**/*.ts'];
/** The package that makes a backend, and the folder that chooses among them. */
const BACKEND_HOMES = ['packages/kernels/src/**', 'packages/privgrad/src/backend/**'];

export default defineConfig(
  { ignores: ['**/dist', '**/target', '**/.turbo', '.cache', 'out'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['**/src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      eqeqeq: ['error', 'always', { null: 'ignore' }],
    },
  },
  {
    files: SOURCES,
    plugins: { privgrad: { rules } },
    rules: {
      'no-restricted-properties': [
        'error',
        { object: 'Math', property: 'random', message: 'Not cryptographic: use a SecureRandom.' },
      ],
    },
  },
  {
    files: SOURCES,
    ignores: ['packages/*/src/**/{tfjs,patches}/**'],
    rules: {
      'privgrad/no-tfjs-internals': 'error',
      'privgrad/no-patched-objects': 'error',
      'privgrad/no-registry-changes': 'error',
    },
  },
  {
    files: SOURCES,
    ignores: [...BACKEND_HOMES, 'packages/core/src/tfjs/stock-backends.ts'],
    rules: { 'privgrad/no-backend-names': 'error' },
  },
  {
    files: SOURCES,
    ignores: [...BACKEND_HOMES, 'packages/core/src/{ops,testing/backend}/**'],
    rules: { 'privgrad/no-kernel-names': 'error' },
  },
  {
    files: SOURCES,
    ignores: ['packages/core/src/contracts/labels.ts'],
    rules: { 'privgrad/no-unit-literal': 'error' },
  },
);
