import { useMutation } from "@tanstack/react-query";
import { Download } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "react-router";

import { useIsAdmin } from "../api/access";
import { api, bodyOf } from "../api/client";
import { useMisses, useWorkload } from "../api/state";
import { download } from "../browser/download";
import { Empty } from "../ui/Empty";
import { FileButton } from "../ui/FileButton";
import { Loaded } from "../ui/Loaded";
import { ErrorNotice } from "../ui/Notice";
import { Page } from "../ui/Page";
import { ImportDialog } from "./ImportDialog";
import { ShapeTable } from "./ShapeTable";

async function exportWorkload(): Promise<void> {
  download("workload.sql", await bodyOf(api.GET("/api/v1/workload/export", { parseAs: "blob" })));
}

export function WorkloadPage(): ReactNode {
  const [workload, misses, isAdmin] = [useWorkload(), useMisses(), useIsAdmin()];
  const [file, setFile] = useState<File>();
  const exporting = useMutation({ mutationFn: exportWorkload });
  return (
    <Page
      title="Workload"
      summary="One entry for each shape: an aggregate query without the literals of its filters."
      actions={
        <>
          {isAdmin && <FileButton label="Import" onFiles={([chosen]) => setFile(chosen)} />}
          <button className="button" disabled={!workload.data?.length} onClick={() => exporting.mutate()}>
            <Download aria-hidden />
            Export
          </button>
        </>
      }
    >
      <ErrorNotice error={exporting.error} />
      {file && <ImportDialog file={file} onClose={() => setFile(undefined)} />}
      <Loaded query={workload}>
        {(shapes) =>
          shapes.length > 0 ? (
            <Loaded query={misses}>{(missed) => <ShapeTable shapes={shapes} misses={missed} />}</Loaded>
          ) : (
            <div className="card">
              <Empty title="The workload is empty">
                <p>
                  <Link to="/query">Run an aggregate</Link>
                  {isAdmin && ", or import a SQL script, a pg_stat_statements CSV or a JSON list"}.
                </p>
              </Empty>
            </div>
          )
        }
      </Loaded>
    </Page>
  );
}
