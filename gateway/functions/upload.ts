import { type BodyOrLength, UNKNOWN_LENGTH } from '../../bus/frames.ts';
import { WINDOW_BYTES } from '../../config/limits.ts';
import { type PendingCall, Upload } from '../calls/pending-call.ts';
import type { Exchange } from '../http/exchange.ts';
import type { ByteBudget } from '../traffic/buffers.ts';

export interface UploadOptions {
  /** Undefined if the body is chunked. */
  length: number | undefined;
  /** Whether the guest can start before the body is complete. */
  streams: boolean;
  maxBytes: number;
  /** The most that travels within the call's own frame. */
  inlineBytes: number;
  budget: ByteBudget;
}

/** Reads a request's body within the limits, and has `place` send the call as soon as it can go. */
export function readUpload(
  exchange: Exchange,
  options: UploadOptions,
  place: (body: BodyOrLength, upload?: Upload) => PendingCall | undefined,
): void {
  const { length, maxBytes, inlineBytes } = options;
  if (length !== undefined && length > maxBytes) {
    exchange.fail('body_too_large');
    return;
  }
  const streams = options.streams && (length === undefined || length > inlineBytes);
  const account = options.budget.open();
  const upload = new Upload();
  let received = 0;
  let call: PendingCall | undefined;
  let refused = false;
  const refuse = (code: 'body_too_large' | 'overloaded'): void => {
    refused = true;
    exchange.fail(code);
  };
  exchange.whenClosed(() => account.give());
  upload.onSent = (bytes) => {
    account.give(bytes);
    if (upload.size < WINDOW_BYTES) exchange.resumeBody();
  };
  exchange.readBody((bytes, last) => {
    received += bytes.length;
    if (refused) return;
    if (received > maxBytes) return refuse('body_too_large');
    if (!account.take(bytes.length)) return refuse('overloaded');
    upload.push(bytes);
    upload.ended = last;
    if (streams) {
      call?.pumpUpload();
      if (upload.size >= WINDOW_BYTES && !last) exchange.pauseBody();
    } else if (last && received > inlineBytes) place(received, upload);
    else if (last) place(upload.take());
  });
  if (streams) call = place(length ?? UNKNOWN_LENGTH, upload);
}
