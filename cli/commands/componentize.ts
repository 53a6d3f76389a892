import { type ComponentizeOptions, componentize } from '../../toolchain/componentize.ts';

export function componentizeOnce(source: string, flags: Omit<ComponentizeOptions, 'source'>): Promise<void> {
  return componentize({ ...flags, source });
}
