import { freeName, slug } from "./names";
import { fetchBoards, saveBoard } from "./requests";
import type { Board } from "./types";

/** Saves a board under a name that no other has, and returns that name. */
export async function createBoard(board: Board): Promise<string> {
  const taken = (await fetchBoards()).map(({ name }) => name);
  const name = freeName(slug(board.title ?? "", "board"), taken);
  await saveBoard(name, board);
  return name;
}
