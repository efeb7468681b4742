// What is being looked at lives in the address, so that it can be linked to and Back works.

/** `search`, `state` and `only` filter the table; `stream`, `monitor` and `recipe` choose a chart. */
export const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function encoded(fields) {
  return new URLSearchParams(
    Object.entries(fields).filter(([, value]) => value != null && value !== ""),
  ).toString();
}

export const linkWith = (changes) => `#${encoded({ ...current(), ...changes })}`;

export const linkTo = ({ stream, monitor, recipe }) => linkWith({ stream, monitor, recipe });

export const isSame = (one, other) =>
  one.stream === other?.stream &&
  one.monitor === other.monitor &&
  (one.recipe ?? "") === (other.recipe ?? "");
