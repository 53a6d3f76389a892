const figure = (value) =>
  value >= 100 || Number.isInteger(value)
    ? Math.round(value).toLocaleString('en')
    : value.toPrecision(value >= 1 ? 3 : 2);
const row = (...cells) => `| ${cells.join(' | ')} |`;
const head = (...names) => [row(...names), `|${'---|'.repeat(names.length)}`];
const withSpread = ({ median, min, max }, format = figure) => `${format(median)} (${format(min)}–${format(max)})`;

const COLOURS = { met: '#2f7fb8', missed: '#e0803a', undecided: '#999' };

/** An aim is met or missed only if the ratio's whole interval says so. */
function verdictOf({ by, ratio, reach }) {
  const meets = (value) => (by === 'latency' ? value <= reach : value >= reach);
  if (reach === undefined || meets(ratio.min) !== meets(ratio.max)) return 'undecided';
  return meets(ratio.median) ? 'met' : 'missed';
}

const ratioText = (ratio) => (ratio ? withSpread(ratio, (value) => value.toFixed(2)) : '');

export function markdown({ workloads, studies }) {
  const hasRelease = workloads.some(({ toRelease }) => toRelease);
  const ratios = workloads.map((it) => {
    const aim = it.reach
      ? `${it.by === 'latency' ? 'at most ' : ''}${it.reach}${it.ratio === undefined ? '' : `, ${verdictOf(it).replace('missed', '**$&**')}`}`
      : '';
    return row(
      it.title,
      it.beside ?? 'missing',
      ratioText(it.ratio),
      aim,
      ...(hasRelease ? [ratioText(it.toRelease)] : []),
    );
  });
  const details = workloads.flatMap(({ title, systems }) =>
    Object.entries(systems).map(([name, it], at) =>
      it.missing
        ? row(at ? '' : title, name, `missing: ${it.missing}`, '', '', '', '', '')
        : row(
            at ? '' : title,
            name,
            withSpread(it.throughput),
            ...[it.p50Ms, it.p99Ms, it.cpuMicroseconds, it.memoryMb].map(({ median }) => figure(median)),
            it.errors,
          ),
    ),
  );
  const others = studies.flatMap(({ title, figures, missing }) =>
    missing
      ? row(title, `missing: ${missing}`, '')
      : Object.entries(figures).map(([name, value], at) => row(at ? '' : title, name, figure(value))),
  );
  const tables = [
    [head('Workload', 'Beside', 'Ratio', 'Aim', ...(hasRelease ? ['To the first release'] : [])), ratios],
    [head('Workload', 'System', 'Requests/s (range)', 'p50 ms', 'p99 ms', 'CPU µs', 'MB', 'Errors'), details],
    [head('Study', 'Figure', 'Value'), others],
  ];
  return tables
    .filter(([, rows]) => rows.length > 0)
    .map((parts) => parts.flat().join('\n'))
    .join('\n\n');
}

/** Bars on a logarithmic scale, so that half as fast is as long as twice as fast. */
export function chart({ workloads }) {
  const shown = workloads.filter(({ ratio, by }) => ratio && by !== 'latency');
  const x = (ratio) => Math.round(660 + 70 * Math.max(-3, Math.min(3, Math.log2(ratio))));
  const height = 70 + 26 * shown.length;
  const grid = [1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8].map(
    (ratio) =>
      `<path d="M${x(ratio)} 34V${height - 26}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/><text x="${x(ratio)}" y="${height - 10}" text-anchor="middle">${ratio < 1 ? `1/${1 / ratio}` : ratio}×</text>`,
  );
  const bars = shown.map((it, at) => {
    const y = 40 + 26 * at;
    const aim = it.reach ? `<path d="M${x(it.reach)} ${y - 3}v22" stroke="#000" stroke-width="2"/>` : '';
    return `<text x="10" y="${y + 13}">${it.title}, beside ${it.beside}</text><text x="930" y="${y + 13}" text-anchor="end">${it.ratio.median.toFixed(2)}</text>
<rect x="${Math.min(x(1), x(it.ratio.median))}" y="${y}" width="${Math.max(2, Math.abs(x(it.ratio.median) - x(1)))}" height="16" fill="${COLOURS[verdictOf(it)]}"/>${aim}`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 940 ${height}" font-family="sans-serif" font-size="13"><rect width="940" height="${height}" fill="#fff"/>
<text x="10" y="20" font-weight="bold">Maki's throughput over the other's. Black marks are aims. Blue: met. Orange: missed. Grey: undecided, or no aim.</text>
${[...grid, ...bars].join('\n')}
</svg>\n`;
}
