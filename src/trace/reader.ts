import { statSync } from 'node:fs';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import type { Chunks } from '../base/peek.js';
import { isTooLongForRow, LineError, linesOf, longRowError, UNENDED_LINE } from '../base/text/lines.js';
import { describeBinary, isBinary } from './formats/binary-files.js';
import { binaryFormatOf, candidateFormats, detect, type FormatOptions, SampleError } from './formats/detect.js';
import type { BinaryFormat, Format, LineReader } from './formats/format.js';
import { InputError, TraceInput } from './input.js';
import type { Row } from './row.js';
import { segmentsIn } from './segments.js';

/** Lines that are looked at before the format is settled. */
const SAMPLE_LINES = 200;
/** What NBD can ask for at once. A longer request is a misread column, and would take hours to simulate. */
const MAX_LENGTH_BYTES = 2 ** 32;
/** Disks are read in whole sectors. A last length that alone is not a multiple of this has probably lost digits. */
const SECTOR_BYTES = 512;
const BLANK = /^[\s,;|"]*$/;
/** A line that starts with #, unless that is a spreadsheet's error such as #DIV/0!, which marks a broken row. */
const COMMENT = /^[\s"]*#(?![A-Z/0]+[!?]|N\/A|#+"?[,;\t])/;

type Visit = (row: Row) => void;
type Between = () => Promise<void> | void;

/** Streams the requests of a trace in any format: from a file, from standard input as `-`, or from a recorder's folder. */
export class TraceReader {
  format: Format | BinaryFormat | undefined;
  /** What the file is made of, for messages. */
  private unit: 'Line' | 'Record' = 'Line';
  private readonly formats: readonly Format[];
  private readonly assumptions = new Set<string>();
  /** How many lines of each kind were not requests. */
  private readonly skipped = new Map<string, number>();
  private readonly titles: string[] = [];
  private requests = 0;
  private lateRequests = 0;
  private allInSectors = true;
  private latestSeconds = Number.NEGATIVE_INFINITY;
  /** Where the reading has got to, for messages: the file, and the number of its line or record. */
  private file: string;
  private position = 0;
  /** The number of the file's last line, if that has no line end. */
  private unendedLine: number | undefined;

  constructor(
    readonly path: string,
    private readonly options: FormatOptions = {},
  ) {
    this.formats = candidateFormats(options);
    this.file = this.name;
  }

  get name(): string {
    return this.path === '-' ? 'standard input' : this.path;
  }

  /** What was assumed and what was passed over, as sentences. Complete once the trace has been read. */
  notes(): string[] {
    return [
      `Read ${this.requests} requests from ${this.name} as ${this.format?.title}: ${[...this.assumptions].join('; ')}.`,
      ...(this.titles.length > 0 ? [`Taken as a title: ${this.titles.slice(0, 3).join(', ')}.`] : []),
      ...this.skippedNote(),
      ...(this.lateRequests > 0
        ? [
            `Requests with a time before an earlier row's keep their place and get that row's time: ${this.lateRequests}.`,
          ]
        : []),
    ];
  }

  /** A `GlassdiskError` from `visit` is reported with the line too. `between` is awaited every few thousand rows. */
  async forEach(visit: Visit, between?: Between): Promise<void> {
    try {
      for (const file of this.files()) await this.readFile(file, visit, between);
    } catch (error) {
      if (error instanceof LineError)
        throw new GlassdiskError(`${this.unit} ${error.line} of ${this.file}: ${error.message}.`);
      if (!(error instanceof InputError)) throw error;
      const where = this.position > 0 ? ` past ${this.unit.toLowerCase()} ${this.position}` : '';
      throw new GlassdiskError(`Cannot read ${this.file}${where}: ${error.message}.`);
    }
    if (this.requests === 0)
      throw new GlassdiskError([`There are no requests in ${this.name}.`, ...this.skippedNote()].join(' '));
  }

  private skippedNote(): string[] {
    const passed = [...this.skipped].map(([kind, count]) => `${kind} (${count})`);
    return passed.length > 0 ? [`${this.unit}s that are not requests: ${passed.join(', ')}.`] : [];
  }

  private files(): string[] {
    if (this.path === '-' || !statSync(this.path, { throwIfNoEntry: false })?.isDirectory()) return [this.path];
    const files = segmentsIn(this.path);
    if (files.length === 0) throw new InputError('it is a folder, and holds no recording');
    return files;
  }

  private async readFile(file: string, visit: Visit, between?: Between): Promise<void> {
    this.file = file === '-' ? this.name : file;
    this.position = 0;
    const input = new TraceInput(file);
    try {
      const [head, bytes] = await input.open((fact) => this.assumptions.add(fact));
      const binary = binaryFormatOf(head, this.options);
      if (binary) await this.readRecords(binary, bytes, visit, between);
      else if (isBinary(head)) throw new InputError(describeBinary(head));
      else await this.readLines(bytes, visit, between);
    } catch (error) {
      throw ((error instanceof LineError || error instanceof InputError) && (await input.damage())) || error;
    } finally {
      await input.close();
    }
  }

  private async readRecords(format: BinaryFormat, bytes: Chunks, visit: Visit, between?: Between): Promise<void> {
    const { format: wanted = format.name, columns } = this.options;
    if (wanted !== format.name || columns !== undefined)
      throw new InputError(`it is ${format.title}, which is binary. Leave out ${columns ? '--columns' : '--format'}`);
    this.format = format;
    this.unit = 'Record';
    const { recordBytes } = format;
    const reader = format.open();
    let rest: Buffer = Buffer.alloc(0);
    for await (const chunk of asInput(bytes)) {
      const records = Buffer.concat([rest, chunk]);
      const end = records.length - (records.length % recordBytes);
      try {
        for (let at = 0; at < end; at += recordBytes) {
          this.position++;
          const row = reader.read(records, at);
          if (typeof row === 'string') this.skip(row);
          else this.accept(row, visit);
        }
      } catch (error) {
        throw error instanceof GlassdiskError ? new LineError(this.position, error.message) : error;
      }
      rest = records.subarray(end);
      await between?.();
    }
    if (rest.length > 0)
      throw new LineError(this.position + 1, `it is cut short, after ${rest.length} of its ${recordBytes} bytes`);
    for (const fact of reader.assumptions) this.assumptions.add(fact);
  }

  private async readLines(bytes: Chunks, visit: Visit, between?: Between): Promise<void> {
    let reader: LineReader | undefined;
    let sample: { line: string; number: number }[] = [];
    const detectFormat = (): void => {
      const start = this.begin(sample);
      reader = start.reader;
      for (const { line, number } of sample.slice(start.start)) this.parseLine(reader, line, number, visit);
      sample = [];
    };
    for await (const lines of asInput(this.linesIn(bytes))) {
      for (const line of lines) {
        const number = ++this.position;
        // Nearly every line starts with a digit.
        const mayBeEmpty = !(line.charCodeAt(0) >= 0x30 && line.charCodeAt(0) <= 0x39);
        if (isTooLongForRow(line)) this.skipLong(line, number);
        else if (mayBeEmpty && BLANK.test(line)) this.skip('blank lines');
        else if (mayBeEmpty && COMMENT.test(line) && !this.isHeader(line, reader, sample.length)) this.skip('comments');
        else if (reader) this.parseLine(reader, line, number, visit);
        else if (sample.push({ line, number }) === SAMPLE_LINES) detectFormat();
      }
      await between?.();
    }
    if (sample.length > 0) detectFormat();
    for (const fact of reader?.assumptions ?? []) this.assumptions.add(fact);
  }

  private skipLong(line: string, number: number): void {
    const formats = this.formats.filter((format) => format === (this.format ?? format));
    const kind = formats.map((format) => format.kindOfLongLine?.(line)).find(Boolean);
    if (!kind) throw longRowError(line, number);
    this.skip(kind);
  }

  /** Some programs put a # before the header. */
  private isHeader(line: string, reader: LineReader | undefined, sampled: number): boolean {
    return !reader && sampled === 0 && this.formats.some((format) => format.open([line]));
  }

  private linesIn(bytes: Chunks): AsyncGenerator<string[]> {
    this.unendedLine = undefined;
    return linesOf(bytes, (fact) => {
      this.assumptions.add(fact);
      if (fact === UNENDED_LINE) this.unendedLine = this.position + 1;
    });
  }

  private begin(sample: readonly { line: string; number: number }[]): { reader: LineReader; start: number } {
    try {
      const found = detect(
        sample.map(({ line }) => line),
        this.formats,
      );
      this.format = found.format;
      for (const { line, number } of sample.slice(0, found.start)) this.titles.push(`line ${number}, ${quote(line)}`);
      return found;
    } catch (error) {
      throw error instanceof SampleError ? new LineError(sample[error.index].number, error.message) : error;
    }
  }

  private parseLine(reader: LineReader, line: string, number: number, visit: Visit): void {
    try {
      const row = reader.read(line);
      if (typeof row === 'string') {
        this.skip(row);
        return;
      }
      if (row.length > MAX_LENGTH_BYTES && (row.op === 'read' || row.op === 'write')) {
        throw new GlassdiskError(`a ${row.op} of ${row.length} bytes is more than any disk is asked for at once`);
      }
      if (row.length % SECTOR_BYTES !== 0) this.checkOddLength(row, line, number);
      this.accept(row, visit);
    } catch (error) {
      throw error instanceof GlassdiskError ? new LineError(number, error.message) : error;
    }
  }

  private accept(row: Row, visit: Visit): void {
    if (row.seconds < this.latestSeconds) this.lateRequests++;
    row.seconds = this.latestSeconds = Math.max(this.latestSeconds, row.seconds);
    this.requests++;
    visit(row);
  }

  /** A file that ends inside its last number leaves a row that is well formed, with a length that is too small. */
  private checkOddLength({ length }: Row, line: string, number: number): void {
    if (number === this.unendedLine && this.requests > 0 && this.allInSectors && line.endsWith(String(length))) {
      throw new GlassdiskError(
        `it is cut short: the file ends in the length ${length}, and every length before it is a multiple of ${SECTOR_BYTES}`,
      );
    }
    this.allInSectors = false;
  }

  private skip(kind: string): void {
    this.skipped.set(kind, (this.skipped.get(kind) ?? 0) + 1);
  }
}

/** Marks the failures of reading, so that they are told from those of whoever takes the rows. */
async function* asInput<Item>(items: AsyncIterable<Item>): AsyncGenerator<Item> {
  try {
    yield* items;
  } catch (error) {
    throw InputError.from(error);
  }
}
