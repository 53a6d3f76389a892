import { Suspense, use } from 'react';

const Late = ({ text }) => <p>{use(text)}</p>;

export function Page({ name, late }) {
  const rows = Array.from({ length: 20 }, (_, index) => `Row ${index + 1}`);
  return (
    <html lang="en">
      <body>
        <h1>Hello, {name}</h1>
        <ul>
          {rows.map((row) => (
            <li key={row}>{row}</li>
          ))}
        </ul>
        {late && (
          <Suspense fallback={<p>Loading</p>}>
            <Late text={late} />
          </Suspense>
        )}
      </body>
    </html>
  );
}
