import type { Tracer } from '../../telemetry/tracing.ts';
import { GuestCall } from '../capabilities/guest-call.ts';
import type { RunnableComponent } from '../engine/engine.ts';
import type { DeployedComponent } from '../releases/deployed-component.ts';
import type { Deployment } from '../releases/deployment.ts';
import type { Deployments } from '../releases/deployments.ts';
import type { Services } from '../releases/services.ts';
import { Failure, ownFailure } from '../sandbox/failure.ts';
import type { IncomingCall } from './incoming-call.ts';
import { traceCall } from './trace.ts';
import { runChain } from './transform-chain.ts';

export interface Serving {
  services: Services;
  deployments: Deployments;
  tracer: Tracer | undefined;
}

/** Undefined if the call is for a file's transforms. */
function findFunction({ release, functions }: Deployment, incoming: IncomingCall): DeployedComponent | undefined {
  const found = incoming.function === undefined ? undefined : functions[incoming.function];
  const known = incoming.function === undefined ? release.files.has(incoming.request.target) : found !== undefined;
  if (known && release.manifest.domain === incoming.domain) return found;
  throw new Failure('internal', 'a call asked for something that its release does not hold');
}

/** Runs one call, from finding its component to the end of its guest. The response may still be on its way then. */
export async function serve({ services, deployments, tracer }: Serving, incoming: IncomingCall): Promise<void> {
  const { request, requestId } = incoming;
  let deployment: Deployment | undefined;
  let component: DeployedComponent | undefined;
  let call: GuestCall | undefined;
  try {
    deployment = deployments.peek(incoming.release) ?? (await deployments.load(incoming.release));
    deployment.calls++;
    component = findFunction(deployment, incoming);
    const traceGuest = tracer && traceCall(tracer, incoming, component?.path ?? 'transforms');
    const begin = ({ terms }: RunnableComponent, lateMs?: number): GuestCall => {
      call = new GuestCall(terms, requestId, lateMs);
      call.isBackground = incoming.isBackground ?? false;
      incoming.follow(call);
      traceGuest?.(call);
      return call;
    };
    if (!component) return await runChain(services, deployment, incoming, begin);

    const runnable = component.runnable ?? (await component.load());
    // The time limit begins after this, so a slow upload does not count against it.
    const arriving = runnable.world.streams ? undefined : request.body.collect();
    if (arriving) await arriving;
    await runnable.world.run(runnable, begin(runnable, incoming.lateMs), request, incoming.responder);
  } catch (error) {
    const failure = ownFailure(error);
    if (component) component.report(requestId, failure, call);
    else if (failure.kind === 'internal') {
      const tags = { domain: incoming.domain, component: '', requestId };
      services.log.write(tags, { level: 'error', source: 'host', text: failure.message });
    }
    incoming.fail(failure);
  } finally {
    deployment?.leave(call?.startedAt);
  }
}
