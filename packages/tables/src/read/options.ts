import type { PrivacyUnit, RecordOptions } from '@privgrad/forecasting';
import type { Conventions } from './cells';

/** How to read a file, where it does not tell. Each is a flag of the command. */
export interface ReadOptions extends Partial<Conventions> {
  readonly encoding?: string;
  readonly delimiter?: string;
  /** Lines to pass over at the top. */
  readonly skip?: number;
  /** Whether the first line is the header, whatever it looks like. */
  readonly header?: boolean;
  /** Whether the first line is data, whatever it looks like. */
  readonly noHeader?: boolean;
  /** The names of the columns of a file with no header. With `header`, they replace its names. */
  readonly columns?: readonly string[];
  /** Whether quotation marks are ordinary characters. */
  readonly noQuotes?: boolean;
  /** Whether a quoted cell may hold lines that look like rows. */
  readonly multiline?: boolean;
}

export type Layout = 'long' | 'wide' | 'lines';

/** How a file holds its series. */
export interface PanelOptions extends ReadOptions, Pick<RecordOptions, 'repeated' | 'exactIds'> {
  readonly layout?: Layout;
  readonly id?: string;
  readonly time?: string;
  readonly value?: string;
  /** What the empty cells at the end of a line are, in the layout `lines`. */
  readonly trailing?: 'gaps' | 'padding';
  /** What is protected; a whole series unless set. */
  readonly unit?: PrivacyUnit;
  /** Is told of a series whose name suggests that it is the total of the others. */
  readonly onWarning?: (message: string) => void;
}

/** Whether the flags say what the first line is, so that nothing is left to recognise. */
export const isHeaderSettled = ({ header, noHeader, columns }: ReadOptions): boolean =>
  Boolean(header || noHeader || columns);
