import { messageOf, UserError } from '../../config/errors.ts';
import type { ComponentSettings } from '../../config/project.ts';
import type { Blob } from '../../sync/formats.ts';
import type { Release } from '../../sync/release.ts';
import { viewOf } from '../capabilities/filesystem/view.ts';
import { warm } from '../engine/warm.ts';
import { DeployedComponent } from './deployed-component.ts';
import type { Services } from './services.ts';

/** A release on one executor. */
export class Deployment {
  readonly release: Release;
  readonly functions: DeployedComponent[];
  readonly transforms: DeployedComponent[];
  /** The calls that are using it. */
  calls = 0;
  lastUsed = performance.now();

  constructor(services: Services, release: Release) {
    const { domain, functions, transforms } = release.manifest;
    const surroundings = {
      domain,
      files: viewOf(release.files, (file, offset, length) => services.blobs.readRange(file, offset, length)),
      store: services.storeOf(domain),
      outlets: services.outletsOf(release),
    };
    const deploy = (settings: ComponentSettings): DeployedComponent =>
      new DeployedComponent(services, settings, release.files.get(settings.path) as Blob, surroundings);
    this.release = release;
    this.functions = functions.map(deploy);
    this.transforms = transforms.map(deploy);
  }

  /** Loads each component and leaves an instance of it ready. A start function that fails is a matter for its calls. */
  async warm(): Promise<void> {
    this.calls++;
    try {
      for (const component of [...this.functions, ...this.transforms]) {
        const runnable = await component.load().catch((error) => {
          throw new UserError(`${component.path.slice(1)} cannot be loaded: ${messageOf(error)}`);
        });
        const { call, failure } = await warm(runnable);
        if (failure) component.report(call.requestId, failure, call, 'could not start');
      }
    } finally {
      this.leave();
    }
  }

  /** Ends a use that was counted in `calls`. */
  leave(usedAt = performance.now()): void {
    this.calls--;
    this.lastUsed = usedAt;
  }

  close(): void {
    for (const component of [...this.functions, ...this.transforms]) component.unload();
  }
}
