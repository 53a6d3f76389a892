import { MIB } from '../../config/limits.ts';
import type { Blob } from '../../sync/formats.ts';
import { GuestCall } from '../capabilities/capability.ts';
import type { Services } from '../releases/deployed-component.ts';
import type { Deployment } from '../releases/deployment.ts';
import { Failure, ownFailure } from '../sandbox/failure.ts';
import { type Content, runTransform } from '../worlds/transform.ts';

export interface Chain {
  path: string;
  mimeType: string;
  requestId: string;
  /** Told of each call before it runs. It may end the call. */
  onCall(call: GuestCall): void;
}

export interface Transformed {
  /** Undefined if no transform changed anything. */
  content: Content | undefined;
  cacheable: boolean;
}

/** Runs a file through its transforms. Rejects with a `Failure`, already logged, if one that may not fail does. */
export async function runChain(
  { engine, blobs }: Services,
  deployment: Deployment,
  chain: Chain,
): Promise<Transformed> {
  const { release } = deployment;
  const { hash, size } = release.files.get(chain.path) as Blob;
  let [original, content]: (Content | undefined)[] = [];
  let cacheable = true;
  let heldBytes = 0;
  const load = async (limitMb: number): Promise<Content> => {
    if (size > limitMb * MIB)
      throw new Failure('memory', `${chain.path} is larger than its memory limit. Set max_file_size_kb`);
    if (!engine.buffers.take(size - heldBytes)) throw new Failure('busy', 'the executor has no room for the file');
    heldBytes = size;
    original = { bytes: await blobs.read(hash), mimeType: chain.mimeType, headers: [] };
    return original;
  };

  try {
    for (const index of release.transformsOf(chain.path, size)) {
      const [program, { onError, cache }] = [deployment.transforms[index], release.manifest.transforms[index]];
      let call: GuestCall | undefined;
      try {
        const { pool, grants, limitMb } = await program.load();
        content ??= await load(limitMb);
        await new Promise<void>((resume) => engine.scheduler.add(grants.owner, resume));
        call = new GuestCall(grants, chain.requestId);
        chain.onCall(call);
        if (call.ended) throw new Failure('aborted', 'the client left');
        content = await runTransform(pool, call, engine.node, chain.path, content);
        cacheable &&= cache ?? !call.varied;
      } catch (error) {
        const failure = ownFailure(error);
        program.report(
          chain.requestId,
          failure,
          call,
          `${onError === 'fail' ? 'failed on' : 'skipped for'} ${chain.path}`,
        );
        if (onError === 'fail' || failure.kind === 'aborted') throw failure;
        cacheable = false;
      }
    }
    return { content: content === original ? undefined : content, cacheable };
  } finally {
    engine.buffers.give(heldBytes);
  }
}
