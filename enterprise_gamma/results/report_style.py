"""The style sheet of the report."""

STYLE = """
:root { --ink: #22262c; --faint: #626a75; --line: #dfe3e8; --good: #1d7a46; --bad: #b3261e; }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 28px 24px 60px; max-width: 1060px; background: #fff; color: var(--ink);
  font: 15px/1.5 system-ui, -apple-system, "Segoe UI", Helvetica, Arial, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0 0 14px; font-size: 28px; }
h2 { margin: 36px 0 8px; padding-bottom: 4px; border-bottom: 1px solid var(--line); font-size: 19px; }
a { color: #1f6fb2; text-decoration: none; }
nav { display: flex; flex-wrap: wrap; gap: 2px 18px; margin-top: 14px; font-size: 14px; }
.verdict { padding: 12px 18px; border-left: 6px solid var(--good); border-radius: 4px; background: #eaf6ef; }
.verdict.bad { border-color: var(--bad); background: #fdecea; }
.verdict p { margin: 4px 0; }
.verdict strong { color: var(--good); font-size: 19px; }
.verdict.bad strong { color: var(--bad); }
.note { margin: 6px 0 10px; color: var(--faint); font-size: 14px; }
.table { max-height: 1800px; margin-bottom: 12px; overflow: auto; }
table { width: 100%; border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 10px; text-align: right; white-space: nowrap; }
th { position: sticky; top: 0; background: #eef1f5; }
th:first-child, td:first-child, #record td, #record th { text-align: left; }
#record td { white-space: normal; vertical-align: top; }
#record td:first-child { width: 36%; }
tbody tr:nth-child(even) { background: #f7f8fa; }
tr.bad td { color: var(--bad); }
ul { margin: 8px 0; padding-left: 22px; }
img { display: block; max-width: 100%; height: auto; margin: 0 auto; }
summary { margin: 6px 0; cursor: pointer; }
@media print { .table { max-height: none; } nav { display: none; } section { break-inside: avoid; } }
"""
