import type { HeaderList } from '../../bus/headers.ts';
import { MIB } from '../../config/limits.ts';
import { UNIT } from '../../ledger/ledger.ts';
import type { Blob } from '../../sync/formats.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import type { RunnableComponent } from '../engine/engine.ts';
import type { Deployment } from '../releases/deployment.ts';
import type { Services } from '../releases/services.ts';
import { Failure, ownFailure } from '../sandbox/failure.ts';
import { WholeBody } from '../worlds/whole-body.ts';
import type { Responder } from '../worlds/world.ts';
import type { IncomingCall } from './incoming-call.ts';

/** Runs a file through its transforms, and answers with the result. It reports each transform's failure itself. */
export async function runChain(
  { blobs }: Services,
  { release, transforms }: Deployment,
  incoming: IncomingCall,
  begin: (runnable: RunnableComponent) => GuestCall,
): Promise<void> {
  const { request, requestId, account } = incoming;
  const path = request.target;
  const { hash, size } = release.files.get(path) as Blob;
  let original: Uint8Array | undefined;
  let content: { headers: HeaderList; bytes: Uint8Array | undefined } = { headers: request.headers, bytes: undefined };
  let cacheable = true;
  let heldBytes = 0;
  const holdInstead = (bytes: number): void => {
    account.give(UNIT.bufferBytes, heldBytes);
    heldBytes = account.take(UNIT.bufferBytes, bytes) ? bytes : 0;
    if (heldBytes < bytes) throw new Failure('busy', 'the executor has no room for the file');
  };
  const read = (limitMb: number): Promise<Uint8Array> => {
    if (size > limitMb * MIB)
      throw new Failure('memory', `${path} is larger than its memory limit. Set max_file_size_kb`);
    holdInstead(size);
    return blobs.read(hash);
  };
  const toNext: Responder = {
    whole(_status, headers, bytes) {
      if (bytes !== original) holdInstead(size + (bytes?.length ?? 0));
      content = { headers, bytes };
    },
    stream() {
      throw new Failure('response', 'it streamed a transformed file');
    },
  };

  for (const index of release.transformsOf(path, size)) {
    const { onError, cache } = release.manifest.transforms[index];
    let call: GuestCall | undefined;
    try {
      const runnable = await transforms[index].load();
      original ??= await read(runnable.limitMb);
      call = begin(runnable);
      const body = new WholeBody(content.bytes ?? original);
      await runnable.world.run(runnable, call, { ...request, headers: content.headers, body }, toNext);
      cacheable &&= cache ?? !call.varied;
    } catch (error) {
      const failure = ownFailure(error);
      transforms[index].report(requestId, failure, call, `${onError === 'fail' ? 'failed on' : 'skipped for'} ${path}`);
      // Only an overload is told apart, as it is worth trying again.
      if (onError === 'fail' || !incoming.wanted)
        return incoming.fail(failure.kind === 'busy' ? failure : new Failure('response', failure.message));
      cacheable = false;
    }
  }
  const unchanged = content.bytes === undefined || content.bytes === original;
  holdInstead(0);
  incoming.describeTransformed({ cacheable, unchanged });
  incoming.responder.whole(200, unchanged ? [] : content.headers, unchanged ? undefined : content.bytes);
}
