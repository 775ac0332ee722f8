import "./editing.css";

import { useMutation } from "@tanstack/react-query";
import { Pencil, Pin, Plus, Settings, Sigma, Trash2 } from "lucide-react";
import { type ReactNode, useEffect, useState } from "react";

import { Dialog } from "../../ui/Dialog";
import { IconButton } from "../../ui/IconButton";
import { ErrorNotice } from "../../ui/Notice";
import { Page } from "../../ui/Page";
import { FilterBar } from "../filters/FilterBar";
import { sizeOf } from "../kinds";
import { saveBoard } from "../requests";
import { tileTitle } from "../tiles/answer";
import type { Board } from "../types";
import { useBoardState } from "../useBoardState";
import { type Draft, moved, resized, withoutTile, withTileAt } from "./draft";
import { MoveHandle, ResizeHandle } from "./Handles";
import { MeasuresDialog } from "./MeasuresDialog";
import { draftValues, useSourcePreview } from "./preview";
import { PreviewCard } from "./PreviewCard";
import { SettingsDialog } from "./SettingsDialog";
import { TileDialog } from "./TileDialog";

interface Props {
  name: string;
  saved: Board | undefined;
  draft: Draft;
  /** Without a draft, the editing ends. */
  onChange: (draft: Draft | undefined) => void;
}

function useWarningOnLeaving(isOn: boolean): void {
  useEffect(() => {
    if (!isOn) return;
    const warn = (event: Event): void => event.preventDefault();
    window.addEventListener("beforeunload", warn);
    return () => window.removeEventListener("beforeunload", warn);
  }, [isOn]);
}

export function BoardEditor({ name, saved, draft, onChange }: Props): ReactNode {
  const { board, ids } = draft;
  const steering = useBoardState(board.filters);
  const { filters } = steering;
  const source = useSourcePreview(board, filters);
  const fields = source.data?.fields ?? [];
  /** A number is the position of a tile. */
  const [dialog, setDialog] = useState<"settings" | "measures" | "discard" | number>();
  const [announcement, announce] = useState("");
  const saving = useMutation({ mutationFn: () => saveBoard(name, board), onSuccess: () => onChange(undefined) });
  const isChanged = JSON.stringify(board) !== JSON.stringify(saved);
  useWarningOnLeaving(isChanged);

  const close = (): void => setDialog(undefined);
  const apply = (next: Draft): void => {
    close();
    onChange(next);
  };
  const actions = (
    <>
      <button className="button" onClick={() => (isChanged ? setDialog("discard") : onChange(undefined))}>
        Cancel
      </button>
      <button className="button primary" disabled={saving.isPending} onClick={() => saving.mutate()}>
        Save
      </button>
    </>
  );
  return (
    <Page title={board.title ?? name} summary="Editing. Others see the changes once you save." actions={actions}>
      <ErrorNotice error={saving.error} />
      <div className="row">
        <button className="button" autoFocus onClick={() => setDialog(ids.length)}>
          <Plus aria-hidden />
          Add a tile
        </button>
        <button className="button" onClick={() => setDialog("measures")}>
          <Sigma aria-hidden />
          Measures
        </button>
        <button className="button" onClick={() => setDialog("settings")}>
          <Settings aria-hidden />
          Settings
        </button>
        <button
          className="button"
          disabled={JSON.stringify(filters) === JSON.stringify(board.filters ?? [])}
          onClick={() => onChange({ ids, board: { ...board, filters: filters.length > 0 ? filters : undefined } })}
        >
          <Pin aria-hidden />
          Open with these filters
        </button>
      </div>
      <FilterBar
        board={board}
        data={source.data && { ...source.data, building: false }}
        steering={steering}
        listValues={draftValues(board)}
      />
      <ErrorNotice error={source.error} />
      <div className="board-grid editing">
        {board.tiles.map((tile, position) => {
          const title = tileTitle(tile, board);
          return (
            <PreviewCard key={ids[position]} board={board} tile={tile} position={position} steering={steering}>
              <MoveHandle
                title={title}
                position={position}
                onMove={(to) => {
                  const next = moved(draft, position, to);
                  onChange(next);
                  announce(`${title} is tile ${next.board.tiles.indexOf(tile) + 1} of ${ids.length}.`);
                }}
              />
              <IconButton label={`Edit ${title}`} Icon={Pencil} onClick={() => setDialog(position)} />
              <IconButton
                label={`Remove ${title}`}
                Icon={Trash2}
                onClick={() => onChange(withoutTile(draft, position))}
              />
              <ResizeHandle
                title={title}
                tile={tile}
                onResize={(size) => {
                  const next = resized(tile, size);
                  if (next !== tile) onChange(withTileAt(draft, position, next));
                  announce(`${title} is ${sizeOf(next).width} wide and ${sizeOf(next).height} high.`);
                }}
              />
            </PreviewCard>
          );
        })}
      </div>
      <p className="unseen" aria-live="polite">
        {announcement}
      </p>

      {dialog === "settings" && (
        <SettingsDialog board={board} onApply={(next) => apply({ ids, board: next })} onClose={close} />
      )}
      {dialog === "measures" && (
        <MeasuresDialog board={board} fields={fields} onApply={(next) => apply({ ids, board: next })} onClose={close} />
      )}
      {typeof dialog === "number" && !source.isPending && (
        <TileDialog
          board={board}
          position={dialog}
          fields={fields}
          steering={steering}
          onApply={(tile) => apply(withTileAt(draft, dialog, tile))}
          onClose={close}
        />
      )}
      {dialog === "discard" && (
        <Dialog title="Discard the changes?" onClose={close}>
          <div className="row end">
            <button className="button" onClick={close}>
              Keep editing
            </button>
            <button className="button danger" onClick={() => onChange(undefined)}>
              Discard them
            </button>
          </div>
        </Dialog>
      )}
    </Page>
  );
}
