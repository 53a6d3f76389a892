export type Primitive =
  'bool' | 's8' | 'u8' | 's16' | 'u16' | 's32' | 'u32' | 's64' | 'u64' | 'f32' | 'f64' | 'char' | 'string';

/** A component-model value type. A resource is named `interface#resource`, by the interface that defines it. */
export type ValueType =
  | Primitive
  | { kind: 'record'; fields: [string, ValueType][] }
  | { kind: 'variant'; cases: [string, ValueType | undefined][] }
  | { kind: 'list' | 'option'; of: ValueType }
  | { kind: 'tuple'; items: ValueType[] }
  | { kind: 'flags' | 'enum'; names: string[] }
  | { kind: 'result'; ok?: ValueType; err?: ValueType }
  | { kind: 'own' | 'borrow'; resource: string };

export interface FunctionType {
  kind: 'function';
  parameters: ValueType[];
  result?: ValueType;
}

/** Equal for two types exactly when they are the same type. */
export function signatureOf(type: FunctionType): string {
  return JSON.stringify([type.parameters, type.result]);
}

export function pascalCase(name: string): string {
  return name.toLowerCase().replace(/(?:^|-)(.)/g, (_, letter: string) => letter.toUpperCase());
}

export function camelCase(name: string): string {
  const pascal = pascalCase(name);
  return pascal.charAt(0).toLowerCase() + pascal.slice(1);
}
