import type { Metrics } from '../telemetry/metrics.ts';
import { type Ledger, UNIT } from './ledger.ts';

/** Shows what a process's ledger holds, with a series for each unit. */
export function addLedgerGauge(metrics: Metrics, role: string, ledger: Ledger): void {
  metrics.gauges('maki_ledger_held', 'What is held on behalf of domains and clients, by unit', () =>
    Object.entries(UNIT).map(([name, unit]) => ({
      labels: { role, unit: name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) },
      value: ledger.held(unit),
    })),
  );
}
