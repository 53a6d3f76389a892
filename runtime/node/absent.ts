export function absent(name: string): () => never {
  return function notInMaki(): never {
    throw new Error(`${name} is not available in Maki`);
  };
}

export const orAbsent = (member: unknown, name: string): unknown => member ?? absent(name);
