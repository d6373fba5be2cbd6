// Draws the user's policy beside plain retries, with uPlot.
import uPlot from "uplot"

/** What a chart shows. */
export interface Chart {
  readonly kind: "bars" | "lines"
  readonly xLabel: string
  readonly x: Array<number>
  readonly yours: Array<number | null>
  readonly plain: Array<number | null>
  /** A level to mark with a dotted line. */
  readonly capacity?: number
  /** A span of `x` to shade. */
  readonly outage?: readonly [from: number, until: number] | undefined
}

const HEIGHT = 210
const WHOLE_STEPS = [1, 10, 100, 1000, 10_000, 100_000].flatMap((power) => [power, 2 * power, 5 * power])

// A canvas cannot use CSS variables, so they are read at each drawing.
const color = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(`--${name}`)

const axis = (options: uPlot.Axis): uPlot.Axis => ({
  stroke: color("muted"),
  grid: { stroke: color("grid"), width: 1 },
  ticks: { show: false },
  ...options
})

const seriesOf = (name: "yours" | "plain", { kind, x }: Chart): uPlot.Series => {
  const isPlain = name === "plain"
  if (kind === "lines") {
    const points = { show: x.length === 1 }
    return { stroke: color(name), width: 2, dash: isPlain ? [5, 3] : [], points }
  }
  const paths = uPlot.paths.bars?.({ size: [0.35, 28], align: isPlain ? 1 : -1 })
  // Dashes and hollow bars tell the two apart without color.
  const fill = isPlain ? "transparent" : color(name)
  return { stroke: color(name), fill, width: 2, points: { show: false }, ...(paths && { paths }) }
}

const drawMarks = (plot: uPlot, { capacity, outage }: Chart): void => {
  const { bbox, ctx } = plot
  ctx.save()
  ctx.beginPath()
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height)
  ctx.clip()
  if (outage) {
    const from = plot.valToPos(outage[0], "x", true)
    ctx.fillStyle = color("outage")()
    ctx.fillRect(from, bbox.top, plot.valToPos(outage[1], "x", true) - from, bbox.height)
  }
  if (capacity !== undefined) {
    const y = plot.valToPos(capacity, "y", true)
    ctx.strokeStyle = color("muted")()
    ctx.lineWidth = 1.5 * devicePixelRatio
    ctx.setLineDash([2 * devicePixelRatio, 3 * devicePixelRatio])
    ctx.beginPath()
    ctx.moveTo(bbox.left, y)
    ctx.lineTo(bbox.left + bbox.width, y)
    ctx.stroke()
  }
  ctx.restore()
}

const optionsOf = (chart: Chart, width: number): uPlot.Options => {
  const isBars = chart.kind === "bars"
  const last = Math.max(1, chart.x.at(-1) ?? 0)
  return {
    width,
    height: HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    padding: [10, 14, 0, 0],
    scales: {
      x: { time: false, range: isBars ? [0.5, last + 0.5] : [0, last] },
      y: { range: (_plot, _min, max) => [0, 1.08 * (max || 1)] }
    },
    axes: [
      axis({
        label: chart.xLabel,
        labelFont: "12px system-ui",
        labelSize: 18,
        size: 24,
        space: 40,
        incrs: WHOLE_STEPS
      }),
      axis(isBars ? { size: 48 } : { size: 48, incrs: WHOLE_STEPS })
    ],
    series: [{}, seriesOf("plain", chart), seriesOf("yours", chart)],
    hooks: { drawAxes: [(plot) => drawMarks(plot, chart)] }
  }
}

/** Gives a function that draws in `container`. The drawing follows the container's width and the color scheme. */
export const chartIn = (container: HTMLElement): ((chart: Chart) => void) => {
  let plot: uPlot | undefined
  new ResizeObserver(() => plot?.setSize({ width: container.clientWidth, height: HEIGHT })).observe(container)
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot?.redraw())
  return (chart) => {
    plot?.destroy()
    plot = new uPlot(optionsOf(chart, container.clientWidth), [chart.x, chart.plain, chart.yours], container)
  }
}
