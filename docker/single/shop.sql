CREATE ROLE shop_owner;
CREATE ROLE "chaperone-admin" LOGIN CREATEROLE IN ROLE shop_owner;
CREATE DATABASE shop OWNER shop_owner;
\connect shop
SET ROLE shop_owner;
CREATE TABLE orders (id serial PRIMARY KEY, item text NOT NULL);
CREATE TABLE payments (order_id int REFERENCES orders, card text NOT NULL);
INSERT INTO orders (item) VALUES ('flour'), ('tyres');
