// Draws line charts as SVG.

/** An axis runs from its first tick to its last. */
export interface Axis {
  readonly label: string
  readonly ticks: ReadonlyArray<number>
  /** Straightens the axis, as `Math.log` does. */
  readonly scale?: (value: number) => number
}

/** One line of a chart. */
export interface Line {
  readonly name: string
  readonly points: ReadonlyArray<readonly [number, number]>
  /** Is written under the name. */
  readonly note?: string
}

/** A line chart. */
export interface Chart {
  readonly title: string
  readonly x: Axis
  readonly y: Axis
  readonly lines: ReadonlyArray<Line>
  /** A shaded range of x. */
  readonly band?: { readonly label: string; readonly from: number; readonly to: number }
  /** A dashed value of y. */
  readonly level?: { readonly label: string; readonly at: number }
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [760, 360, 80, 590, 45, 305]
// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00"]

const place =
  ({ scale = (value) => value, ticks }: Axis, from: number, to: number) =>
  (value: number): number => {
    const [low, high] = [scale(Math.min(...ticks)), scale(Math.max(...ticks))]
    return Math.round((from + ((scale(value) - low) / (high - low)) * (to - from)) * 10) / 10
  }

const text = (x: number, y: number, anchor: string, words: string | number, more = ""): string =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}"${more}>${words.toLocaleString("en")}</text>`

const panel = ({ band, level, lines, title, x, y }: Chart): Array<string> => {
  const [across, up] = [place(x, LEFT, RIGHT), place(y, BOTTOM, TOP)]
  const rule = (value: number, style: string): string => `<path d="M${LEFT} ${up(value)}H${RIGHT}" ${style}/>`
  return [
    text(LEFT, 25, "start", title, ' font-size="15" font-weight="bold"'),
    ...(band
      ? [
          `<path d="M${across(band.from)} ${TOP}H${across(band.to)}V${BOTTOM}H${across(band.from)}z" fill="#eee"/>`,
          text(across((band.from + band.to) / 2), TOP + 16, "middle", band.label)
        ]
      : []),
    ...y.ticks.map((tick) => rule(tick, 'stroke="#ddd"') + text(LEFT - 8, up(tick) + 4, "end", tick)),
    ...x.ticks.map((tick) => text(across(tick), BOTTOM + 18, "middle", tick)),
    text((LEFT + RIGHT) / 2, HEIGHT - 12, "middle", x.label),
    text(-(TOP + BOTTOM) / 2, 18, "middle", y.label, ' transform="rotate(-90)"'),
    ...(level
      ? [
          rule(level.at, 'stroke="#000" stroke-dasharray="5 4"'),
          text(RIGHT + 6, up(level.at) + 4, "start", level.label)
        ]
      : []),
    ...lines.flatMap(({ name, note, points }, index) => {
      const pen = `fill="none" stroke="${COLOURS[index]}" stroke-width="2"`
      const row = TOP + 10 + index * (note ? 42 : 22)
      return [
        `<polyline points="${points.map(([a, b]) => `${across(a)},${up(b)}`).join(" ")}" ${pen}/>`,
        `<path d="M${RIGHT + 12} ${row}h18" ${pen}/>${text(RIGHT + 36, row + 4, "start", name)}`,
        ...(note ? [text(RIGHT + 36, row + 20, "start", note, ' font-weight="bold"')] : [])
      ]
    })
  ]
}

/** The SVG of some charts, one below another. */
export const draw = (charts: ReadonlyArray<Chart>): string => {
  const height = HEIGHT * charts.length
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="13">`,
    `<title>${charts.map(({ title }) => title).join(". ")}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    ...charts.flatMap((chart, index) => [`<g transform="translate(0 ${index * HEIGHT})">`, ...panel(chart), "</g>"]),
    "</svg>\n"
  ].join("\n")
}
