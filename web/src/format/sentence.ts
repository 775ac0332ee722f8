/** The server's messages start in lower case and have no full stop. */
export function sentence(message: string): string {
  // Only a plain word is changed, and not a name such as median() or d_year.
  const capitalised = message.replace(/^[a-z](?=[a-z-]*[ ,:;]|[a-z]*$)/, (letter) => letter.toUpperCase());
  return /[.?!]$/.test(message) ? capitalised : `${capitalised}.`;
}
