import { defineConfig } from 'vite';

/** The browser itself then refuses any request to another origin. */
const POLICY = [
  "default-src 'self'",
  "script-src 'self' 'wasm-unsafe-eval'",
  "img-src 'self' data:",
  "form-action 'none'",
].join('; ');

export default defineConfig({
  base: './',
  // TensorFlow.js alone is over a megabyte. The planner does not wait for it.
  build: { target: 'es2022', chunkSizeWarningLimit: 2500 },
  plugins: [
    {
      name: 'content-security-policy',
      // The development server needs inline styles.
      apply: 'build',
      transformIndexHtml: () => [
        { tag: 'meta', attrs: { 'http-equiv': 'Content-Security-Policy', content: POLICY } },
      ],
    },
  ],
});
