import type { HostInterface } from '../sandbox/host.ts';
import type { WitInterfaces } from './generated/index.js';
import type { GuestCall, Provider } from './guest-call.ts';

type Plain = string | number | bigint | boolean | undefined | ArrayBufferView;
type AnyFunction = (...values: never[]) => unknown;

/** Declared as a method, so that it may name the host's own class where the WIT names a resource. */
type HostFunctionType<Values extends unknown[], Result> = {
  // biome-ignore lint/suspicious/noConfusingVoidType: it is what jco writes for a function with no result
  run(...values: Values): [Result] extends [void] ? unknown : Hosted<Result> | Promise<Hosted<Result>>;
}['run'];

type HostedValues<Values extends unknown[]> = { [At in keyof Values]: Hosted<Values[At]> };

/** A WIT value as the host holds it. Any function of a resource may return a promise, if it is listed as blocking. */
type Hosted<T> = T extends Plain
  ? T
  : T extends (...values: infer Values) => infer Result
    ? HostFunctionType<HostedValues<Values>, Result>
    : { [Key in keyof T]: Hosted<T[Key]> };

/** A function that belongs to no resource object gets the call first. */
type WithCall<T> = T extends (...values: infer Values) => infer Result
  ? HostFunctionType<[GuestCall, ...HostedValues<Values>], Result>
  : never;

/** The WIT's constructor is the static `create`. */
type HostedClass<Class> = {
  [Key in keyof Class]: Key extends 'prototype' ? Hosted<Class[Key]> : WithCall<Class[Key]>;
} & (Class extends new (
  ...values: infer Values
) => infer Made
  ? { create: WithCall<(...values: Values) => Made> }
  : unknown);

type Functions<Wit> = { [Name in keyof Wit as Wit[Name] extends AnyFunction ? Name : never]: WithCall<Wit[Name]> };
type Resources<Wit> = { [Name in keyof Wit as Wit[Name] extends AnyFunction ? never : Name]: HostedClass<Wit[Name]> };
type Section<Name extends string, Members> = keyof Members extends never ? unknown : Record<Name, Members>;

/** The code behind one WIT interface: all of its functions and resources, with the types that jco gives them. */
export type Implementation<Family extends keyof WitInterfaces> = Pick<
  HostInterface,
  'blocking' | 'varies' | 'forAllocators'
> &
  Section<'functions', Functions<WitInterfaces[Family]>> &
  Section<'resources', Resources<WitInterfaces[Family]>>;

export interface Capability {
  interfaces: { [Family in keyof WitInterfaces]?: Implementation<Family> };
  providers?: Provider[];
}
