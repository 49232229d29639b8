// Figures as people read them.

export const count = n => n.toLocaleString('en-US');

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

export function latency(ms) {
  return `${ms.toFixed(ms < 1 ? 2 : ms < 10 ? 1 : 0)} ms`;
}

function scaled(n, unit) {
  let step = 0;
  for (; n >= 999.5 && step < 6; step++) n /= 1000;
  return `${n.toFixed(step > 0 && n < 9.95 ? 1 : 0)} ${['', 'k', 'M', 'G', 'T', 'P', 'E'][step]}${unit}`;
}

export const bytes = n => scaled(n, 'B');

export const rate = bytesPerSecond => scaled(8 * bytesPerSecond, 'b/s');

export function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return plural(Math.floor(seconds / 86400), 'day');
}

export function percent(share) {
  return `${(100 * share).toFixed(share > 0 && share < 0.01 ? 1 : 0)}%`;
}
