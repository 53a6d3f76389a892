import type { Metrics } from '../telemetry/metrics.ts';
import type { Replica } from './replica.ts';

export function addReplicaGauges(metrics: Metrics, role: string, replica: Replica): void {
  const worst = (name: string, help: string, read: () => number): void =>
    metrics.gauges(name, help, () => [{ labels: { role }, value: read() }], 'max');
  worst('maki_replica_behind_domains', 'Domains whose live release is known but not served yet', () => replica.behind);
  worst('maki_replica_age_seconds', 'Time since the live releases were last read', () => replica.ageMs / 1_000);
}
