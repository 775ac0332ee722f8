/** The server's messages start in lower case and have no full stop. */
export function sentence(message: string): string {
  const capitalised = message.charAt(0).toUpperCase() + message.slice(1);
  return /[.?!]$/.test(message) ? capitalised : `${capitalised}.`;
}
