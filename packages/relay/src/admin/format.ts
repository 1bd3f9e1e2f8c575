/** Figures as people read them, for the dashboard and the commands. */

import type { PositionStatus } from "../status.ts";

const short = (value: number): string => String(value >= 100 ? Math.round(value) : Number(value.toPrecision(2)));

export const formatBytes = (bytes: number): string => {
  const power = Math.min(5, Math.floor(Math.log10(Math.max(1, bytes / 0.9995)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB", "PB"][power]}`;
};

export const formatSeconds = (seconds: number): string => {
  if (seconds <= 0) return "0 s";
  if (seconds < 1) return `${short(seconds * 1000)} ms`;
  if (seconds < 120) return `${short(seconds)} s`;
  if (seconds < 7200) return `${short(seconds / 60)} min`;
  return seconds < 172_800 ? `${short(seconds / 3600)} h` : `${short(seconds / 86_400)} days`;
};

export const formatCount = (count: number): string => Math.round(count).toLocaleString("en-US");

export const plural = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

export const formatPosition = (position: PositionStatus | null, otherwise: string): string =>
  position ? `${position.file}:${position.offset}` : otherwise;
