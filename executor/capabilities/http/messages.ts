import { headerValue, isToken } from '../../../bus/headers.ts';
import { MAX_URL_BYTES } from '../../../config/limits.ts';
import { GuestError } from '../../sandbox/failure.ts';
import type { Method, Scheme } from '../generated/interfaces/wasi-http-types.js';
import { type GuestCall, Resource } from '../guest-call.ts';
import type { HttpError } from '../io/streams.ts';
import { refusal } from '../logging/guest-log.ts';
import { type Arriving, BodyHolder, IncomingBody, OutgoingBody } from './bodies.ts';
import { Fields, fieldsBytes } from './fields.ts';
import { Outflow } from './outflow.ts';

const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE', 'PATCH']);

export function methodName(method: Method): string {
  return method.tag === 'other' ? method.val : method.tag.toUpperCase();
}

abstract class IncomingMessage extends BodyHolder {
  readonly #headers: string[];

  constructor(call: GuestCall, headers: string[], body: Arriving) {
    super(call, body);
    this.#headers = headers;
  }

  headers(): Fields {
    return new Fields(this.call, this.#headers, false);
  }

  consume(): IncomingBody {
    return new IncomingBody(this.call, this.takeBody());
  }
}

export interface RequestHead {
  method: string;
  target: string;
  secure: boolean;
  authority: string | undefined;
  headers: string[];
}

/** What the client of a call asked for. */
class Asked {
  forHead = false;
}

export class IncomingRequest extends IncomingMessage {
  readonly #head: RequestHead;

  constructor(call: GuestCall, head: RequestHead, body: Arriving) {
    super(call, head.headers, body);
    this.#head = head;
    if (head.method === 'HEAD') call.state(Asked).forHead = true;
  }

  method(): Method {
    const { method } = this.#head;
    return METHODS.has(method) ? ({ tag: method.toLowerCase() } as Method) : { tag: 'other', val: method };
  }

  pathWithQuery(): string {
    return this.#head.target;
  }

  scheme(): Scheme {
    return { tag: this.#head.secure ? 'HTTPS' : 'HTTP' };
  }

  authority(): string | undefined {
    return this.#head.authority;
  }
}

export class IncomingResponse extends IncomingMessage {
  readonly #status: number;
  readonly #headerBytes: number;

  constructor(call: GuestCall, status: number, headers: string[], body: Arriving) {
    super(call, headers, body);
    this.#status = status;
    this.#headerBytes = fieldsBytes(headers);
    call.charge(this.#headerBytes);
  }

  override close(): void {
    this.call.refund(this.#headerBytes);
    super.close();
  }

  status(): number {
    return this.#status;
  }
}

abstract class OutgoingMessage extends Resource {
  readonly headerList: string[];
  readonly #kind: 'request' | 'response';
  /** Undefined if the guest never asked for a body. */
  outflow: Outflow | undefined;

  constructor(call: GuestCall, headers: Fields, kind: 'request' | 'response') {
    super(call);
    this.headerList = headers.consume();
    this.#kind = kind;
  }

  headers(): Fields {
    return new Fields(this.call, this.headerList, false);
  }

  body(): OutgoingBody {
    const length = headerValue(this.headerList, 'content-length');
    if (this.outflow || (length !== undefined && !/^\d{1,15}$/.test(length))) throw new GuestError();
    this.outflow = new Outflow(this.call, length === undefined ? undefined : Number(length), this.#kind);
    return new OutgoingBody(this.call, this.outflow);
  }
}

export class OutgoingResponse extends OutgoingMessage {
  #status = 200;

  override body(): OutgoingBody {
    const body = super.body();
    (this.outflow as Outflow).mayStayEmpty = () => this.#status === 304 || this.call.state(Asked).forHead;
    return body;
  }

  static create(call: GuestCall, headers: Fields): OutgoingResponse {
    return new OutgoingResponse(call, headers, 'response');
  }

  statusCode(): number {
    return this.#status;
  }

  setStatusCode(status: number): void {
    if (status < 100 || status > 999) throw new GuestError();
    this.#status = status;
  }
}

export class OutgoingRequest extends OutgoingMessage {
  #method: Method = { tag: 'get' };
  #scheme: Scheme | undefined;
  #authority: string | undefined;
  #target: string | undefined;

  static create(call: GuestCall, headers: Fields): OutgoingRequest {
    return new OutgoingRequest(call, headers, 'request');
  }

  method(): Method {
    return this.#method;
  }

  setMethod(method: Method): void {
    if (!isToken(this.#checked(methodName(method), /./) as string)) throw new GuestError();
    this.#method = method;
  }

  scheme(): Scheme | undefined {
    return this.#scheme;
  }

  setScheme(scheme: Scheme | undefined): void {
    this.#checked(scheme?.tag === 'other' ? scheme.val : undefined, /^[a-z][a-z\d+.-]*$/i);
    this.#scheme = scheme;
  }

  authority(): string | undefined {
    return this.#authority;
  }

  setAuthority(authority: string | undefined): void {
    this.#authority = this.#checked(authority, /^[\w\-.~%!$&'()*+,;=:@[\]]+$/);
  }

  pathWithQuery(): string | undefined {
    return this.#target;
  }

  setPathWithQuery(target: string | undefined): void {
    this.#target = this.#checked(target, /^[^\0- \x7f]*$/);
  }

  #checked(text: string | undefined, pattern: RegExp): string | undefined {
    if (text !== undefined && text.length > MAX_URL_BYTES)
      throw refusal(this.call, `each part of an outbound request's address may have ${MAX_URL_BYTES} bytes`);
    if (text !== undefined && !pattern.test(text)) throw new GuestError();
    this.call.charge(text?.length ?? 0);
    return text;
  }
}

/** Where a `wasi:http` component's answer goes. */
export interface OutparamTarget {
  respond(status: number, headers: string[], body: Outflow | undefined): void;
  refuse(code: string): void;
}

export class ResponseOutparam extends Resource {
  readonly #responder: OutparamTarget;

  constructor(call: GuestCall, responder: OutparamTarget) {
    super(call);
    this.#responder = responder;
  }

  static set(
    call: GuestCall,
    out: ResponseOutparam,
    { val }: { tag: 'ok'; val: OutgoingResponse } | { tag: 'err'; val: HttpError },
  ): void {
    call.drop(out);
    if (val instanceof OutgoingResponse) {
      call.drop(val);
      out.#responder.respond(val.statusCode(), val.headerList, val.outflow);
    } else out.#responder.refuse(val.tag);
  }
}

export class RequestOptions extends Resource {
  #connect: bigint | undefined;
  #firstByte: bigint | undefined;
  #betweenBytes: bigint | undefined;

  static create(call: GuestCall): RequestOptions {
    return new RequestOptions(call);
  }

  connectTimeout(): bigint | undefined {
    return this.#connect;
  }

  setConnectTimeout(duration: bigint | undefined): void {
    this.#connect = duration;
  }

  firstByteTimeout(): bigint | undefined {
    return this.#firstByte;
  }

  setFirstByteTimeout(duration: bigint | undefined): void {
    this.#firstByte = duration;
  }

  betweenBytesTimeout(): bigint | undefined {
    return this.#betweenBytes;
  }

  setBetweenBytesTimeout(duration: bigint | undefined): void {
    this.#betweenBytes = duration;
  }
}
