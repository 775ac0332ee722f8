import java.math.BigDecimal;
import java.sql.*;

public class Query {
    static String column(ResultSet rows, String name) throws SQLException {
        StringBuilder values = new StringBuilder();
        while (rows.next()) values.append(" ").append(rows.getObject(name));
        return values.toString();
    }

    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            DatabaseMetaData catalog = connection.getMetaData();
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
