// The last minutes of hit ratio, latency and traffic, from the differences between one poll and the next.
import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import type UPlot from 'uplot';
import { formatSize } from '../../base/sizes.js';
import type { Stats } from '../../server/stats.js';
import { percent } from '../parts/format.js';
import { Card } from '../parts/widgets.js';

declare const uPlot: typeof UPlot;

/** How far back the charts reach. */
const WINDOW_SECONDS = 300;
/** The time axis spans at least this, even when the page has just been opened. */
const MIN_WINDOW_SECONDS = 30;
/** In pixels. */
const HEIGHT = 140;
/** A block is 4 KiB. */
const BLOCKS_PER_MIB = 256;
const COLOURS = ['#1f8fa5', '#e09f3e'];

/** A value that is not finite leaves a gap: there was nothing to measure. */
interface Sample {
  readonly seconds: number;
  readonly hits: readonly number[];
  readonly latency: readonly number[];
  readonly traffic: readonly number[];
}

const milliseconds = (value: number): string => `${Number(value.toPrecision(2))} ms`;
/** Plotted in MiB, so that the ticks are round. */
const rate = (mebibytes: number): string => `${formatSize(Math.round(mebibytes * 2 ** 20))}/s`;

export function useSamples(stats: Stats | undefined): readonly Sample[] {
  const history = useRef<{ last?: { stats: Stats; seconds: number }; samples: readonly Sample[] }>({
    samples: [],
  }).current;
  return useMemo(() => {
    const seconds = Date.now() / 1000;
    const { last, samples } = history;
    if (!stats || (last && seconds - last.seconds < 0.5)) return samples;
    history.last = { stats, seconds };
    if (!last || stats.reads < last.stats.reads) return samples;
    const grown = (count: (each: Stats) => number): number => count(stats) - count(last.stats);
    const rateOf = (count: (each: Stats) => number): number => grown(count) / BLOCKS_PER_MIB / (seconds - last.seconds);
    const hitRatio = grown(({ hits }) => hits) / grown(({ reads, zeroBlocks }) => reads - zeroBlocks);
    const sample = {
      seconds,
      hits: [hitRatio, stats.usedPrefetches / stats.prefetchedBlocks],
      latency: [(1000 * grown(({ latency }) => latency.seconds)) / grown(({ latency }) => latency.count)],
      traffic: [rateOf(({ storeBlocks }) => storeBlocks), rateOf(({ reads }) => reads)],
    };
    history.samples = [...samples.filter((each) => each.seconds >= seconds - WINDOW_SECONDS), sample];
    return history.samples;
  }, [stats]);
}

export const Charts = ({ samples }: { samples: readonly Sample[] }): VNode => (
  <div class="charts">
    <Chart
      title="Hit ratio"
      samples={samples}
      of="hits"
      labels={['hits', 'prefetch precision so far']}
      format={percent}
      top={1}
    />
    <Chart title="Read latency" samples={samples} of="latency" labels={['mean']} format={milliseconds} />
    <Chart
      title="Store traffic"
      samples={samples}
      of="traffic"
      labels={['from the store', 'to machines']}
      format={rate}
    />
  </div>
);

interface ChartProps {
  readonly title: string;
  readonly samples: readonly Sample[];
  readonly of: Exclude<keyof Sample, 'seconds'>;
  readonly labels: readonly string[];
  readonly top?: number;
  format(value: number): string;
}

function Chart(props: ChartProps): VNode {
  const { title, samples, of, labels, format } = props;
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<UPlot>(null);
  useLayoutEffect(() => {
    const place = frame.current as HTMLDivElement;
    const made = new uPlot(optionsOf(props, place.clientWidth), [[], ...labels.map(() => [])], place);
    const observer = new ResizeObserver(() => made.setSize({ width: place.clientWidth, height: HEIGHT }));
    observer.observe(place);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, []);
  useLayoutEffect(() => {
    const series = labels.map((_, at) => samples.map((each) => (Number.isFinite(each[of][at]) ? each[of][at] : null)));
    plot.current?.setData([samples.map(({ seconds }) => seconds), ...series]);
  }, [samples]);
  const now = samples.at(-1)?.[of][0] ?? Number.NaN;
  return (
    <Card title={title} side={<span class="figure">{Number.isFinite(now) ? format(now) : 'idle'}</span>}>
      <div ref={frame} class="chart" />
    </Card>
  );
}

function optionsOf({ labels, format, top }: ChartProps, width: number): UPlot.Options {
  const axis = { stroke: '#7d8d9a', grid: { stroke: '#8883', width: 1 }, ticks: { show: false } };
  const clock = (seconds: number): string => new Date(1000 * seconds).toLocaleTimeString('en-GB');
  return {
    width,
    height: HEIGHT,
    cursor: { show: false },
    legend: { live: false },
    scales: {
      x: { range: (_plot, first, last) => [Math.min(first, last - MIN_WINDOW_SECONDS), last] },
      y: { range: (_plot, _low, high) => [0, top ?? (1.1 * high || 1)] },
    },
    axes: [
      { ...axis, size: 24, space: 90, values: (_plot, ticks) => ticks.map(clock) },
      {
        ...axis,
        size: 92,
        values: (_plot, ticks) => ticks.map((tick) => format(tick).replace(/\.\d(?=%| [KMG])/, '')),
      },
    ],
    series: [{}, ...labels.map((label, index) => ({ label, stroke: COLOURS[index], width: 2, points: { size: 3 } }))],
  };
}
