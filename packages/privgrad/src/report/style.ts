/** Dark colours apply to screens only, so that paper is always dark on white. */
export const STYLE = `
:root { color-scheme: light; --ink: #1d2329; --soft: #4d5761; --paper: #fff; --line: #d3d9df; --accent: #1a5fa8; --panel: #f3f6f9; --alarm: #a8170f; --alarm-panel: #fdf0ee }
@media screen and (prefers-color-scheme: dark) {
  :root { color-scheme: dark; --ink: #e6e9ec; --soft: #b0b9c2; --paper: #14181c; --line: #3a424a; --accent: #7db4ee; --panel: #20262c; --alarm: #ff9c92; --alarm-panel: #351a18 }
}
html { font: 100%/1.5 system-ui, sans-serif; color: var(--ink); background: var(--paper); -webkit-text-size-adjust: 100% }
body { max-width: 46rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 1rem }
h2 { font-size: 1.2rem; line-height: 1.3; margin: 2rem 0 .5rem }
h3 { font-size: 1rem; margin: 1rem 0 .3rem }
p, ul, dl { margin: .6rem 0 }
ul { padding-left: 1.2rem }
li + li { margin-top: .3rem }
.summary, .warning { padding: .1rem .9rem .5rem; margin: 1rem 0 }
.summary h2, .warning h2 { margin-top: 1rem }
.summary { background: var(--panel); border-left: 4px solid var(--accent) }
.warning { background: var(--alarm-panel); border: 3px solid var(--alarm) }
.warning h2 { color: var(--alarm); font-size: 1.35rem }
.warning li { font-weight: 600 }
.verdict { display: flex; flex-wrap: wrap; gap: 0 1rem; align-items: baseline }
.verdict strong { font-size: 1.35rem; line-height: 1.3; color: var(--accent) }
.poor strong { color: var(--alarm) }
dl div { padding: .3rem 0; border-bottom: 1px solid var(--line) }
dt { font-weight: 600 }
dd { margin: 0 }
dd em, figcaption { color: var(--soft) }
code, samp { font: .875rem/1.5 ui-monospace, monospace }
samp { display: block; max-width: 32.5ch; word-break: break-all }
table { border-collapse: collapse; width: 100%; margin: .6rem 0 }
th, td { text-align: left; vertical-align: top; padding: .4rem 0 .4rem .7rem; border-bottom: 1px solid var(--line) }
th:first-child, td:first-child { padding-left: 0 }
td { overflow-wrap: anywhere }
.figure, .number { width: 1%; white-space: nowrap; font-variant-numeric: tabular-nums }
.figure { text-align: right }
.total { font-weight: 700 }
.tag { white-space: nowrap; font-size: .85rem; color: var(--accent); border: 1px solid; border-radius: .25rem; padding: 0 .35rem }
figure { margin: 0; max-width: 24rem }
figcaption { font-size: .875rem }
svg { display: block; width: 100% }
svg text { fill: var(--ink); font-size: 13px }
.grid { stroke: var(--line) }
.chance { stroke: var(--soft); stroke-dasharray: 5 4 }
polyline { fill: none; stroke: var(--accent); stroke-width: 2; stroke-linejoin: round }
circle { fill: var(--accent) }
@media print, (min-width: 42rem) {
  dl div { display: grid; grid-template-columns: 13rem minmax(0, 1fr); gap: 1rem }
  samp { max-width: none; font-size: .8rem; padding-top: .15rem }
  .columns { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 2rem }
}
@page { margin: 16mm 18mm; @bottom-right { content: "Page " counter(page) " of " counter(pages); font: 9pt system-ui, sans-serif } }
@media print {
  html { font-size: 9.5pt; line-height: 1.4 }
  body { max-width: none; margin: 0; padding: 0 }
  h2 { margin-top: 1.4rem }
  figure { max-width: 20rem }
  .summary, .warning { background: none }
  h2, h3, h2 + p { break-after: avoid }
  .whole, .warning, .columns, figure, tr, li, p, dl div { break-inside: avoid }
  .total { break-before: avoid }
}`;

/** Prints the start of the model's hash on every page, so that a loose sheet can be traced. */
export function footerStyle(sha256 = ''): string {
  if (!/^[0-9a-f]{64}$/.test(sha256)) return '';
  return `
@page { @bottom-left { content: "Model ${sha256.slice(0, 16)}…"; font: 9pt system-ui, sans-serif } }`;
}
