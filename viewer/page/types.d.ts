// What the page and the server tell each other. See src/view/request.rs and src/view/viewer.rs.

export type Pair = [number, number];
export type Tick = [number, string];

export interface Result {
  /** Changes if the folder comes to hold another job. */
  job: string;
  title: string;
  command: string;
  /** Present, and in all. */
  tiles: Pair;
  isComplete: boolean;
  grid: Grid | null;
}

export interface Grid {
  columns: string[];
  usualColumn: string;
  palettes: string[];
  /** The y axis has none where it is a column's. */
  limits: [Pair, Pair | null];
  further: { label: string; count: number }[];
  parameters: { name: string; label: string; value: number | null }[];
}

/** What is chosen in the controls. */
export interface Choice {
  column: string;
  palette: string | null;
  range: Pair | null;
  slice: number[];
  set: Record<string, number>;
}

export interface View extends Choice {
  window: [Pair | null, Pair | null];
  size: Pair;
  density: number;
  level: number;
}

export interface Axis {
  label: string;
  ends: Pair;
  isLog: boolean;
  hasMarks: boolean;
  ticks: Tick[];
}

export interface Frame {
  subtitle: string;
  heading: string;
  picture: string;
  axes: [Axis, Axis];
  legend: { swatch: string; text: string }[];
  bar: { label: string; shades: string[]; ticks: Tick[] } | null;
  source: string;
  isStored: boolean;
  isFinest: boolean;
  slice: string[];
}

export interface Cell {
  swept: [string, string][];
  isComputed: boolean;
  values: [string, string][];
  doubt: string | null;
}

export interface Figure {
  title: string;
  svg: string;
}

export interface Point {
  cell: Cell;
  figures: Figure[];
  multipliers: string[];
  notes: string[];
  commands: string[];
}

export interface Routes {
  result: [null, Result];
  figures: [null, Figure[]];
  frame: [View, Frame];
  cell: [{ view: View; at: Pair }, Cell];
  point: [{ view: View; at: Pair }, Point];
  study: [View, string];
}
