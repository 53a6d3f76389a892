// What `import ... from 'maki'` gives. docs/guests.md describes it.
export type { Component, ComponentOptions, Invocation, Result } from './invoke.ts';
export { GuestFailed, loadComponent } from './invoke.ts';
