import { messageOf, UserError } from '../../config/errors.ts';
import type { ComponentSettings } from '../../config/project.ts';
import type { Blob } from '../../sync/formats.ts';
import type { Release } from '../../sync/release.ts';
import { viewOf } from '../capabilities/filesystem/view.ts';
import { warm } from '../engine/warm.ts';
import { stateStore } from '../state/jetstream-store.ts';
import { DeployedComponent, type Services } from './deployed-component.ts';

/** A release on one executor. */
export class Deployment {
  readonly release: Release;
  readonly functions: DeployedComponent[];
  readonly transforms: DeployedComponent[];
  /** The calls that are using it. */
  jobs = 0;
  lastUsed = performance.now();

  constructor(services: Services, release: Release) {
    const { domain, functions, transforms } = release.manifest;
    const surroundings = {
      owner: domain,
      files: viewOf(release.files, (file, offset, length) => services.blobs.readRange(file, offset, length)),
      store: stateStore(services.connection, domain),
    };
    const programOf = (settings: ComponentSettings): DeployedComponent =>
      new DeployedComponent(services, settings, release.files.get(settings.path) as Blob, surroundings);
    this.release = release;
    this.functions = functions.map(programOf);
    this.transforms = transforms.map(programOf);
  }

  /** Loads each component and leaves an instance of it ready. A start function that fails is a matter for its calls. */
  async warm(): Promise<void> {
    this.jobs++;
    try {
      for (const program of [...this.functions, ...this.transforms]) {
        const mounted = await program.load().catch((error) => {
          throw new UserError(`${program.path.slice(1)} cannot be loaded: ${messageOf(error)}`);
        });
        const { call, failure } = await warm(mounted);
        if (failure) program.report(call.requestId, failure, call, 'could not start');
      }
    } finally {
      this.jobs--;
      this.lastUsed = performance.now();
    }
  }

  close(): void {
    for (const program of [...this.functions, ...this.transforms]) program.unload();
  }
}
