/** A value that is made when it is first needed. */

export const once = <A extends object>(make: () => A): (() => A) => {
  let made: A | undefined;
  return (): A => {
    made ??= make();
    return made;
  };
};
