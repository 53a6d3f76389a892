import { statfs } from 'node:fs/promises';
import { RECOVERY_ROOM_BYTES } from '../config/limits.ts';
import { type MetricSnapshot, Metrics } from '../telemetry/metrics.ts';

/** Undefined if the file system does not say. */
async function freeBytes(dataDir: string): Promise<number | undefined> {
  const disk = await statfs(dataDir).catch(() => undefined);
  return disk?.blocks ? disk.bavail * disk.bsize : undefined;
}

export async function diskProblem(dataDir: string): Promise<string | undefined> {
  return ((await freeBytes(dataDir)) ?? Infinity) < RECOVERY_ROOM_BYTES
    ? `the disk that holds ${dataDir} is full`
    : undefined;
}

export async function diskMetrics(dataDir: string): Promise<MetricSnapshot[]> {
  const [metrics, free] = [new Metrics(), await freeBytes(dataDir)];
  if (free !== undefined) metrics.gauge('maki_disk_free_bytes', 'Room on the disk of the data folder', () => free);
  return metrics.snapshot();
}
