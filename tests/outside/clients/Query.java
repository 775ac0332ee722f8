import java.math.BigDecimal;
import java.sql.*;
import java.util.Set;
import java.util.TreeSet;

public class Query {
    static String column(ResultSet rows, String name) throws SQLException {
        StringBuilder values = new StringBuilder();
        while (rows.next()) values.append(" ").append(rows.getObject(name));
        return values.toString();
    }

    /** Sorted, since PostgreSQL leaves the order of some rows open. */
    static Set<String> lines(String label, ResultSet rows, String... names) throws SQLException {
        Set<String> lines = new TreeSet<>();
        while (rows.next()) {
            StringBuilder line = new StringBuilder(label + ":");
            for (String name : names) line.append(" ").append(rows.getObject(name));
            lines.add(line.toString());
        }
        return lines;
    }

    static void showKeysAndTypes(DatabaseMetaData catalog) throws SQLException {
        String[] link = {"FKTABLE_NAME", "FKCOLUMN_NAME", "PKTABLE_NAME", "PKCOLUMN_NAME", "FK_NAME"};
        Set<String> all = lines("imported", catalog.getImportedKeys(null, "public", "sales"), link);
        all.addAll(lines("exported", catalog.getExportedKeys(null, "public", "stores"), link));
        all.addAll(lines("primary", catalog.getPrimaryKeys(null, "public", "stores"), "COLUMN_NAME", "KEY_SEQ", "PK_NAME"));
        all.addAll(lines("index", catalog.getIndexInfo(null, "public", "stores", false, true), "INDEX_NAME", "COLUMN_NAME", "NON_UNIQUE"));
        all.addAll(lines("table", catalog.getTables(null, "mart", "%", new String[] {"TABLE", "VIEW", "MATERIALIZED VIEW"}), "TABLE_NAME", "TABLE_TYPE", "REMARKS"));
        all.addAll(lines("column", catalog.getColumns(null, "public", "sales", "%"), "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS", "REMARKS"));
        for (String type : lines("type", catalog.getTypeInfo(), "TYPE_NAME", "DATA_TYPE")) {
            if (type.matches("type: _?(bool|int[248]|float[48]|numeric|text|varchar|bytea|date|time|timestamp|timestamptz) .*")) all.add(type);
        }
        all.add("has keywords: " + !catalog.getSQLKeywords().isEmpty());
        all.forEach(System.out::println);
    }

    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            DatabaseMetaData catalog = connection.getMetaData();
            if (arguments.length > 1) {
                showKeysAndTypes(catalog);
                return;
            }
            System.out.println("schemas:" + column(catalog.getSchemas(), "TABLE_SCHEM"));
            System.out.println("tables:" + column(catalog.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"));
            System.out.println("columns:" + column(catalog.getColumns(null, "public", "sales", "%"), "TYPE_NAME"));
            System.out.println("keys:" + column(catalog.getPrimaryKeys(null, "public", "sales"), "COLUMN_NAME"));

            // From its fifth run on, the driver names a statement and asks for binary values.
            PreparedStatement total = connection.prepareStatement(
                "select sum(amount) as total from sales join shops on shop = shops.id where region = ? and day >= ? and amount >= ?");
            StringBuilder totals = new StringBuilder();
            for (int run = 0; run < 8; run++) {
                total.setString(1, "r" + run % 4);
                total.setDate(2, Date.valueOf("2020-01-01"));
                total.setBigDecimal(3, BigDecimal.ZERO);
                totals.append(column(total.executeQuery(), "total"));
            }
            System.out.println("totals:" + totals);

            connection.setAutoCommit(false);
            Statement everything = connection.createStatement();
            everything.setFetchSize(700);
            int fetched = 0;
            for (ResultSet rows = everything.executeQuery("select * from sales"); rows.next(); ) fetched++;
            connection.commit();
            System.out.println("fetched: " + fetched);
        }
    }
}
