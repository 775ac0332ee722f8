import type { Transaction } from "@codemirror/state";
import { EditorView } from "@codemirror/view";

/** CodeMirror hears of a new selection a moment after the browser has made it. */
function catchUp(view: EditorView): void {
  const selection = getSelection();
  const range = selection?.type === "Range" && selection.getRangeAt(0);
  if (!range || !view.state.selection.main.empty) return;
  const anchor = view.posAtDOM(range.startContainer, range.startOffset);
  view.dispatch({ selection: { anchor, head: view.posAtDOM(range.endContainer, range.endOffset) } });
}

/**
 * Left to replace coloured text itself, Chromium carries the colour over in a style attribute, which the
 * Content-Security-Policy reports as an error. So the editor makes that change in its place.
 */
export const typeOverSelection = EditorView.domEventHandlers({
  beforeinput(event, view) {
    const text = event.data;
    if (event.inputType !== "insertText" || text === null) return false;
    catchUp(view);
    const { from, to, empty } = view.state.selection.main;
    if (empty) return false;
    const insert = (): Transaction => view.state.update(view.state.replaceSelection(text), { userEvent: "input.type" });
    // One of these wraps the selection in a typed bracket.
    const handlers = view.state.facet(EditorView.inputHandler);
    if (!handlers.some((handle) => handle(view, from, to, text, insert))) view.dispatch(insert());
    return true;
  },
});
